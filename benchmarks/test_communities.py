"""The theories of many competing species."""

import numpy as np
import pytest

import ibm


def competitors(size, strength):
    """Lotka and Volterra's equations, with random coefficients whose mean is c × strength."""
    rng = np.random.default_rng(1)
    effects, growth = (
        rng.exponential(strength, (size, size)) * (1 - np.eye(size)),
        rng.uniform(0.8, 1.2, size),
    )
    species = {}
    for k, row in enumerate(effects):
        others = " + ".join(f"{each} * n{j}" for j, each in enumerate(row) if each)
        species[f"n{k}"] = {"density": 0.1, "birth": growth[k], "death": f"n{k} + c * ({others})"}
    model = ibm.Model.from_dict({"system_size": 2000, "parameters": {"c": 1}, "species": species})
    return model, np.linalg.solve(np.eye(size) + effects, growth)


def test_equilibrium_of_200_species(timed):
    model, expected = competitors(200, 0.002)
    found = timed("equilibrium of 200 species", 5, ibm.equilibrium, model)
    assert list(found.state.values()) == pytest.approx(expected)


def test_scan_of_20_species(timed):
    found = timed("scan of 20 species", 10, ibm.scan, competitors(20, 0.27)[0], "c", np.linspace(0, 1, 21))
    assert (found.points["kind"] == "extinction").sum() >= 5


def test_invasion_among_20_species(timed):
    model = competitors(20, 0.27)[0]
    found = timed("invasion among 20 species", 2, ibm.invasion, model, "n0")
    others = model.to_dict()
    others["species"]["n0"]["density"] = 0
    state = ibm.equilibrium(ibm.Model.from_dict(others), reached=True).state
    assert found.residents == pytest.approx({name: state[name] for name in found.residents})
