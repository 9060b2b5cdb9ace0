"""On grids too, no answer depends on units, a trait's origin, the order of species or a bystander."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ibm
from tests.theory.changes import ALL, Change, each_change


def foragers(change):
    """A threshold, a niche and a kernel, between a clonal and a sexual trait."""
    prey = {
        "density": 1,
        "traits": change.trait("x", 0.2, start_sd=0.4, mutation_probability=0.3, mutation_sd=0.15),
        "birth": "1 + (0.31 < {x} < 0.32)",
        "death": "prey / {D} + {x}^2 + 0.3 * ({x} > 0.13) + sum(hunter, exp(-({x} - {oy})^2)) / {D} / 2",
    }
    hunter = {
        "density": 0.5,
        "traits": change.trait("y", 0, genetic_variance=0.2),
        "birth": "0.3 + sum(prey, exp(-({ox} - {y})^2)) / {D}",
        "death": "2 * hunter / {D} + {y}^2",
    }
    return change.model({"prey": prey, "hunter": hunter})


def generations(change):
    document = foragers(change).to_dict()
    for each in document["species"].values():
        each |= {"survival": 0.3, "fecundity": f"2 * ({each.pop('birth')}) / (1 + {each.pop('death')})"}
    return ibm.Model.from_dict(document | {"time": "discrete"})


def infants(change):
    age = f"(age * {change.pace!r})"
    rates = {"birth": f"2 * ({age} > 0.5)", "death": f"3 * exp(-{age} / 0.25) + prey / {{D}}"}
    return change.model({"prey": {"density": 0.5, **rates}})


def plain(change, species, column, values):
    if column == "density":
        return values / change.density
    trait = column[0]
    return values / getattr(change, trait) ** 2 if column.endswith("_var") else change.plain(trait, values)


@cache
def path(make, change):
    """Each value with its stated error, in the plain model's units."""
    prediction = ibm.predict(make(change), until=2 / change.pace, points=3)
    rows = {name: prediction.table["species"] == name for name in ("prey", "hunter")}
    return {
        (name, column): (
            plain(change, name, column, prediction.table[column][chosen].to_numpy()),
            plain(replace(change, origin=0), name, column, prediction.error[column][chosen].to_numpy()),
        )
        for name, chosen in rows.items()
        for column in prediction.table.columns[2:]
        if prediction.table[column][chosen].notna().any()
    }


@cache
def rest(make, change):
    found = ibm.equilibrium(make(change))
    state = {
        key: change.plain(key, value) if "." in key else value / change.density
        for key, value in found.state.items()
        if key != "yeast"
    }
    return state, found.stable, found.eigenvalues[0] / change.pace


def slow(make):
    return pytest.param(make, marks=pytest.mark.long)


def suited(make, change):
    """Steps have no other unit of time, and no fast rates."""
    return (
        replace(change, pace=1, bystander=0.5 * bool(change.bystander), crowd=1)
        if make is generations
        else change
    )


@each_change
@pytest.mark.parametrize("make", [slow(foragers), generations, infants])
def test_predict(make, change):
    found, expected = path(make, suited(make, change)), path(make, Change())
    assert found.keys() == expected.keys()
    for key, (values, errors) in expected.items():
        assert (np.abs(found[key][0] - values) <= errors + found[key][1]).all()
        assert errors.max() < 2e-3 > found[key][1].max()


@each_change
@pytest.mark.parametrize("make", [slow(foragers), slow(generations), infants])
def test_equilibrium(make, change):
    (state, stable, leading), expected = rest(make, suited(make, change)), rest(make, Change())
    assert state == pytest.approx(expected[0], abs=3e-4)
    assert stable
    assert expected[1]
    if not 0 < suited(make, change).bystander < 1:  # or else it leads
        assert_allclose(leading, expected[2], rtol=0.05)


@pytest.mark.parametrize("change", [Change(), ALL], ids=str)
def test_a_scan_refuses_a_grid(change):
    model = ibm.Model.from_dict(foragers(change).to_dict() | {"parameters": {"unused": 1}})
    with pytest.raises(ibm.NotApplicable, match="not a whole distribution"):
        ibm.scan(model, "unused", (1, 2))
