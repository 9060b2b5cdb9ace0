"""Hunts for slow models: seeded random ones of ordinary kinds, ranked by the cost of an event.

python -m benchmarks.hunt [MODELS [FIRST_SEED [SECONDS]]]
"""

import math
import sys
from random import Random

import pandas as pd

import ibm
from ibm.model.options import RunOptions
from ibm.simulation.speed import measure_speed

# Each is of the squared distance D, in units of its width.
KERNELS = {
    "Gaussian": "exp(-D / 2)",
    "exponential": "exp(-sqrt(D))",
    "disc": "(D < 1)",
    "tent": "max(0, 1 - sqrt(D))",
    "heavy tail": "1 / (1 + D)^2",
}
# Each is of the crowding C, which is about 1 at a density of 1. Those with O count only the others.
RESPONSES = {
    "linear": "C",
    "less its own term": "O",
    "squared": "C^2",
    "root of the others": "sqrt(O)",
    "saturating": "3 * C / (2 + C)",
    "threshold": "0.5 + (C > 1)",
}
BIRTHS = {
    "constant": "1",
    "own trait": "1.2 * exp(-x0^2 / 4)",
    "seasons": "1 + sin(6 * t)",
    "maturity": "1.6 * (age > 0.4)",
    "mate finding": "1.5 * C / (0.3 + C)",
    "shared resource": "2 / (1 + C)",
    "rank": "2 * mean(a, other.x0^2 >= x0^2)",
}
HAZARDS = {
    "none": "0",
    "selection": "0.2 * R",
    "moving optimum": "0.2 * (x0 - sin(t))^2",
    "maximum age": "1000 * (age > 3)",
    "senescence": "0.02 * exp(1.5 * age)",
    "steep senescence": "(age / 3)^20",
    "infant deaths": "3 * exp(-30 * age)",
    "lethal edge": "1e4 * (R > 4)",
    "catastrophes": "20 * (sin(3 * t) > 0.9995)",
}


def random_model(seed):
    """The model, and the choices that made it."""
    random = Random(seed)
    kind = {
        "size": random.choice([30, 1000, 1000, 20_000]),
        "traits": random.choice([1, 1, 2, 2, 3, 6]),
        "width": random.choice([0.03, 0.3, 1]),
        "mutation": random.choice([0.02, 1, 1]),
        "kernel": random.choice(list(KERNELS)),
        "response": random.choice(["linear"] * 3 + list(RESPONSES)),
        "birth": random.choice(["constant"] * 3 + list(BIRTHS)),
        "hazard": random.choice(["selection"] * 3 + list(HAZARDS)),
        "pairs": random.random() < 0.15,
    }
    return build(**kind), kind


def build(size, traits, width, mutation, kernel, response, birth, hazard, pairs):
    names = [f"x{i}" for i in range(traits)]
    width = width ** (1 / min(traits, 3)) * max(1, traits / 3)
    strength = max(1, (1 / width) ** traits)

    def term(whom):
        distance = " + ".join(f"({x} - {whom}.{x})^2" for x in names)
        return KERNELS[kernel].replace("D", f"(({distance}) / {width**2})")

    def filled(formula):
        formula = formula.replace("O", f"({strength} * (near - 1 / system_size))")
        radius = " + ".join(f"{x}^2" for x in names)
        return formula.replace("C", f"({strength} * near)").replace("R", f"(({radius}) / {traits})")

    trait = {"start_sd": 0.7, "mutation_probability": mutation, "mutation_sd": 0.1, "range": [-2.5, 2.5]}
    species = {
        "density": 1,
        "traits": dict.fromkeys(names, trait),
        "quantities": {"near": f"sum(a, {term('other')})"},
        "birth": filled(BIRTHS[birth]),
        "death": filled(
            f"0.2 * a + {HAZARDS[hazard]}" + ("" if pairs else f" + 0.6 * ({RESPONSES[response]})")
        ),
    }
    fights = {
        "actor": "a",
        "partner": "a",
        "remove": ["actor"],
        "rate": f"{0.6 * strength} * {term('partner')}",
    }
    return ibm.Model.from_dict({"system_size": size, "species": {"a": species}, "events": [fights] * pairs})


def cost_of(model, seconds):
    """Of an event on one thread, with the shares of the candidates that were null and doubtful."""
    options = RunOptions.resolve(model, until=50, points=2, seed=1, threads=1)
    row = measure_speed(options, [model.system_size], seconds).sizes.iloc[0]
    return dict(row[["ns_per_event", "null_share", "doubtful_share"]].fillna(math.inf))


def hunt(models=100, first_seed=0, seconds=1.0):
    seeds = range(int(first_seed), int(first_seed + models))
    found = {seed: random_model(seed) for seed in seeds}
    rows = {seed: cost_of(model, seconds) | kind for seed, (model, kind) in found.items()}
    return pd.DataFrame.from_dict(rows, orient="index").sort_values("ns_per_event", ascending=False)


if __name__ == "__main__":
    print(hunt(*map(float, sys.argv[1:])).to_string(float_format="{:.3g}".format))
