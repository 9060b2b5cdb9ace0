"""The paper's formulas of feedback, term by term, and its argument about graph 4."""

import re

import ibm
from validation.studies.loop_analysis.graphs import GRAPHS, is_stable, random_matrices

# As printed, with AB for [AB]. H2 is F1·F2 + F3.
F1 = "-AA -BB"
F2 = "+AB.BA -AA.BB -AC.CA -CB.BC"
F3 = "-CA.AC.BB -CB.BC.AA"
H2 = "-AA.AB.BA +AA.AA.BB +AA.CA.AC -BB.AB.BA +AA.BB.BB"
LONG_PLUS, LONG_MINUS = "+AC.BA.CB +CA.BC.AB", "-AC.BA.CB -CA.BC.AB"
PRINTED = {
    "2a": {"F2": "-AA.BB +AB.BA"},
    "3a": {"F1": F1, "F2": F2, "F3": f"{F3} {LONG_PLUS}", "H2": f"{H2} +BB.CB.BC {LONG_PLUS}"},
    "3b": {"F1": F1, "F2": F2, "F3": f"{F3} {LONG_MINUS}", "H2": f"{H2} +BB.CB.BC {LONG_MINUS}"},
    "4": {
        "F1": F1,
        "F2": f"{F2} -CD.DC",
        "F3": f"{F3} {LONG_PLUS} -DC.CD.AA -DC.CD.BB",
        "F4": "+CD.DC.AB.BA -CD.DC.AA.BB",
        "H2": f"{H2} +BB.CB.BC {LONG_MINUS}",
    },
    "5a": {"F1": F1, "F2": "+AB.BA -AA.BB -AC.CA", "F3": "-CA.AC.BB", "H2": H2},
}


def terms(formula):
    text = re.sub(r"(\[\w\w\])²", r"\1\1", formula).replace("−", "-")
    found = re.findall(r"([-+]?) ?([^-+ ]+)", text)
    return {(sign or "+", *sorted(re.findall("[A-D]{2}", term))) for sign, term in found}


def run(study):
    differences = {}
    for name, printed in PRINTED.items():
        ours = ibm.loops(GRAPHS[name].split(), 1, seed=1).conditions.set_index("name")["formula"]
        for key, formula in printed.items():
            if terms(formula) != terms(ours[key]):
                differences[name, key] = terms(formula) - terms(ours[key]), terms(ours[key]) - terms(formula)
    study.claim(
        differences == {("4", "H2"): (terms(LONG_MINUS), terms(LONG_PLUS))},
        f"of {sum(map(len, PRINTED.values()))} printed formulas, all agree term by term but graph 4's "
        "F1·F2 + F3, where the paper gives both three-species loops the wrong sign",
    )

    samples = 20_000 if study.quick else 500_000
    conditions = ibm.loops(GRAPHS["4"].split(), samples, seed=1).conditions
    study.table("conditions_of_graph_4", conditions.drop(columns="formula"))
    alone = conditions.set_index("name")["fails_alone"]["H3"]
    study.claim(alone > 0, f"the paper omits H3 > 0, and in {alone:.1%} of graph 4's samples it alone fails")

    matrices = random_matrices("4", samples)
    damped = matrices[matrices[:, 0, 0] * matrices[:, 1, 1] > matrices[:, 0, 1] * matrices[:, 1, 0]]
    equal = damped.copy()
    equal[:, 1, 2], equal[:, 2, 1] = equal[:, 0, 2], equal[:, 2, 0]
    for label, chosen in (("any", damped), ("equal", equal)):
        unstable = 1 - is_stable(chosen).mean()
        study.claim(
            unstable > 0,
            f"[AA][BB] > [AB][BA] is not sufficient: with {label} predation, {unstable:.1%} of the samples "
            "that meet it are unstable",
        )
