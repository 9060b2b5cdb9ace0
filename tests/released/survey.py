"""What a release offers and answers, in the types of JSON.

To pin a new release, run `python -m tests.released.survey` in it. That adds entries, and never changes one.
"""

import importlib
import inspect
import io
import json
import re
from contextlib import redirect_stdout, suppress
from functools import partial
from pathlib import Path

import pandas as pd

import ibm
from ibm.cli import COMMANDS, main
from ibm.result import jsonable

HERE = Path(__file__).parent
MODELS = {path.stem: path for path in sorted((HERE / "models").glob("*.toml"))}
THEORIES = ("mean-field", "moments", "lande", "canonical")
BRIEF = {"until": 1, "points": 3, "replicates": 2, "seed": 1}


def example(name):
    return ibm.load(MODELS[name])


RESULTS = {
    "model": lambda: example("logistic"),
    "simulate": lambda: ibm.simulate(
        example("competition"), snapshots=1, histograms=True, observe={"t2": "t"}, count_events=True, **BRIEF
    ),
    "sweep": lambda: ibm.sweep(example("logistic"), {"K": [1, 2]}, **BRIEF),
    "map": lambda: ibm.sweep(example("logistic"), {"K": [1, 2]}, against="mean-field", **BRIEF),
    "predict": lambda: ibm.predict(example("logistic")),
    "predict in an environment": lambda: ibm.predict(example("lottery"), **BRIEF),
    "predict canonical": lambda: ibm.predict(example("virulence"), "canonical"),
    "check": lambda: ibm.check(example("logistic"), **BRIEF),
    "check all": lambda: ibm.check(example("competition"), "all", **BRIEF),
    "check sizes": lambda: ibm.check(example("logistic"), sizes=[100, 200], **BRIEF),
    "check invasion": lambda: ibm.check(example("epidemic"), "invasion", invader="I", replicates=2, seed=1),
    "equilibrium": lambda: ibm.equilibrium(example("logistic")),
    "scan": lambda: ibm.scan(example("logistic"), "K", [1, 2]),
    "singular_points": lambda: ibm.singular_points(example("virulence"))[0],
    "evolve": lambda: ibm.evolve(example("virulence"), until=1),
    "invasion": lambda: ibm.invasion(example("epidemic"), "I"),
    "loops": lambda: ibm.loops([[-1, -1], [1, 0]], 100, 1),
    "fit_growth": lambda: ibm.fit_growth(pd.DataFrame({"year": [1, 2, 3], "count": [4, 7, 15]})),
}


def signature(function):
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def functions():
    found = {name: each for name in ibm.__all__ if inspect.isfunction(each := getattr(ibm, name))}
    pattern = importlib.import_module("ibm.examples.trait_variation").predators_and_prey
    return {name: signature(each) for name, each in (found | {"predators_and_prey": pattern}).items()}


def surface(name):
    result = RESULTS[name]()
    names = [each for each in dir(result) if not each.startswith("_")]
    methods = [each for each in names if inspect.isfunction(inspect.getattr_static(result, each))]
    return {
        "attributes": names,
        "methods": {each: signature(getattr(result, each)) for each in methods},
        "json": list(result.to_dict()),
    }


def printed(*arguments):
    with redirect_stdout(io.StringIO()) as output:
        main(list(arguments))
    return output.getvalue()


def flags(command):
    return sorted(set(re.findall(r"(?<![\w-])--[a-z][a-z-]*[a-z]\b(?!-)", printed(command, "--help"))))


def _fields(result, *names):
    return {name: jsonable(getattr(result, name)) for name in names}


def _predict(name, theory):
    return _fields(ibm.predict(example(name), theory, points=5, seed=1, replicates=2), "table")


def _equilibrium(name, theory):
    return _fields(ibm.equilibrium(example(name), theory), "state", "stable", "covariance")


def _invasion(name, invader, traits=None):
    return _fields(ibm.invasion(example(name), invader, traits, seed=1), "growth_rate", "decomposition")


def _singular_points(name):
    return [each.to_dict() for each in ibm.singular_points(example(name))]


def _scan(name, parameter, values, theory):
    return _fields(
        ibm.scan(example(name), parameter, values, theory=theory), "table", "points", "stable_ranges"
    )


def _explain(name):
    return json.loads(printed("explain", str(MODELS[name]), "--json"))


QUESTIONS = {
    **{f"predict {name} {each}": partial(_predict, name, each) for name in MODELS for each in THEORIES},
    **{
        f"equilibrium {name} {each}": partial(_equilibrium, name, each)
        for name in MODELS
        for each in THEORIES[:3]
    },
    **{
        f"invasion {name} {each}": partial(_invasion, name, each)
        for name in MODELS
        for each in example(name).species
    },
    "invasion virulence mutant": partial(_invasion, "virulence", "I", {"v": 1}),
    **{f"singular_points {name}": partial(_singular_points, name) for name in MODELS},
    **{f"explain {name}": partial(_explain, name) for name in MODELS},
    "scan rosenzweig-macarthur": partial(_scan, "rosenzweig-macarthur", "K", [0.5, 2, 4], "mean-field"),
    "scan trait-variation-cycling": partial(_scan, "trait-variation-cycling", "K", [0.3, 1.5], "lande"),
}
TOO_SLOW = ("equilibrium asymmetric-competition mean-field", "equilibrium coevolution mean-field")


def answers():
    """A refusal is not pinned: a later release may answer."""
    found = {}
    for question, ask in QUESTIONS.items():
        with suppress(ibm.ModelError, ibm.SimulationError):
            if question not in TOO_SLOW:
                found[question] = ask()
    return found


def pinned(name):
    path = HERE / f"{name}.json"
    return json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}


if __name__ == "__main__":
    for name, found in {
        "functions": functions(),
        "results": {each: surface(each) for each in RESULTS},
        "flags": {each: flags(each) for each in COMMANDS},
        "answers": answers(),
    }.items():
        lines = [
            f"{json.dumps(key)}: {json.dumps(value, ensure_ascii=False)}"
            for key, value in (found | pinned(name)).items()
        ]
        (HERE / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
