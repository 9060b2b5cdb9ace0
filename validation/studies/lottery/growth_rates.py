"""Sections 3, 5 and 7: every measure that `invasion` gives, against quadrature of the draft's equations."""

import pandas as pd

import ibm
from validation.studies.lottery import draft

# δ, m and σ, then reference values of the growth rate under tail association and under symmetric noise.
TABLE = [
    (0.5, 0, 1, 0.04166619, 0.04357067),
    (0.25, -0.2, 0.8, -0.02693100, -0.02682753),
    (0.2, -0.1, 1.5, 0.04152991, 0.04254973),
    (0.5, -0.66, 3, -0.01959326, 0.02246720),
    (0.1, -1.4, 3, 0.00823573, -0.00884056),
    (0.6, -2, 6, -0.11188173, 0.02202067),
    (1, -0.5, 2, -0.5, -0.5),
]
STORAGE_EFFECTS = {(0.2, -0.1, 1.5): (0.07151167, 0.07253149), (0.5, -0.66, 3): (0.29154763, 0.33360808)}
# Each error is Student's t with 15 degrees of freedom, so 210 comparisons raise a false alarm once in 15,000.
_LIMIT = 8.5


def run(study):
    rows, slips = [], []
    for delta, m, sigma, *references in TABLE[3:4] if study.quick else TABLE:
        for kind in draft.KINDS[:: 2 if study.quick else 1]:
            exact, symmetric = draft.measures(kind, delta, m, sigma), kind == "symmetric"
            slips.append(exact["growth_rate"] - references[symmetric])
            if known := STORAGE_EFFECTS.get((delta, m, sigma)):
                slips.append(exact["storage_effect"] - known[symmetric])
            result = ibm.invasion(draft.model(kind, delta, m, sigma), "weak", seed=1)
            found, errors = result.to_dict() | result.decomposition, result.standard_errors
            rows += [(delta, m, sigma, kind, key, exact[key], found[key], errors[key]) for key in exact]
            if (delta, m, sigma) == TABLE[3][:3] and kind != "right-tail":
                study.figure(f"invasion-{kind}", result.plot())
    columns = ["delta", "m", "sigma", "noise", "measure", "quadrature", "invasion", "standard_error"]
    table = pd.DataFrame(rows, columns=columns)
    rates = table[table["measure"] == "growth_rate"]
    study.table("growth_rates", rates.drop(columns="measure"))
    study.table("all_measures", table)
    gaps = (table["invasion"] - table["quadrature"]).abs()
    study.claim(max(map(abs, slips)) < 1e-8, "quadrature gives the reference values to 8 decimals")
    study.claim(
        (gaps <= _LIMIT * table["standard_error"] + 1e-9).all(),
        f"all {len(table)} measures match quadrature within their errors: the largest gap is "
        f"{gaps.max():.1g}, and in a growth rate {gaps[rates.index].max():.1g}",
    )
    largest = table["standard_error"].max()
    study.claim(largest <= 3e-4, f"no standard error is above 3e-4: the largest is {largest:.2g}")
