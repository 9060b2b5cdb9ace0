"""u predators and v prey, each with a sexual trait: a model built in Python from arrays of parameters.

The model is that of Fleischer, Chavarria, terHorst and Li (2015); trait-variation-stable.toml explains it.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ibm.model import Model


def predators_and_prey(
    predators: Mapping[str, ArrayLike], prey: Mapping[str, ArrayLike], pairs: Mapping[str, ArrayLike]
) -> Model:
    """Each key holds one number for all, or an array. The turnover T and system_size are for `with_values`.

    predators: density, start, genetic, environmental, d.  Length u; at least one is an array.
    prey: density, start, genetic, environmental, rho, gamma, phi, K.  Length v; likewise.
    pairs: alpha, tau, theta, e.  A row for each predator, and a column for each prey.
    """
    hunters, hunted = (pd.DataFrame(dict(each)).to_dict("records") for each in (predators, prey))
    u, v = len(hunters), len(hunted)
    alpha, tau, theta, e = (np.broadcast_to(pairs[key], (u, v)) for key in ("alpha", "tau", "theta", "e"))

    def attack(i: int, j: int, m: str, n: str) -> str:
        return f"{alpha[i, j]} * bell({m} - {n}, {theta[i, j]}, {tau[i, j]})"

    def population(row: Mapping[Any, float], trait: str, birth: str, death: str) -> dict[str, Any]:
        variances = {"genetic_variance": row["genetic"], "environmental_variance": row["environmental"]}
        traits = {trait: {"start": row["start"], **variances}}
        return {"density": row["density"], "traits": traits, "birth": f"{birth} + T", "death": f"{death} + T"}

    species = {}
    for i, row in enumerate(hunters):
        food = " + ".join(f"{e[i, j]} * sum(prey{j + 1}, {attack(i, j, 'm', 'other.n')})" for j in range(v))
        species[f"predator{i + 1}"] = population(row, "m", food, f"{row['d']}")
    for j, row in enumerate(hunted):
        r = f"{row['rho']} * bell(n, {row['phi']}, {row['gamma']})"
        risk = " + ".join(f"sum(predator{i + 1}, {attack(i, j, 'other.m', 'n')})" for i in range(u))
        species[f"prey{j + 1}"] = population(row, "n", r, f"{r} * prey{j + 1} / {row['K']} + {risk}")
    return Model.from_dict(
        {
            "name": f"{u} predators × {v} prey",
            "system_size": 1000,
            "parameters": {"T": 0},
            "functions": {"bell(x, best, width)": "exp(-(x - best)^2 / (2 * width^2))"},
            "species": species,
        }
    )
