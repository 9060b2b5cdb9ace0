import math
import pickle

import numpy as np
import pytest

import ibm
from ibm.model.expressions import TraitOf
from ibm.model.files import examples
from ibm.model.parts import ClonalTrait, SexualTrait
from tests.model.helpers import fish, refusal

TEXT = """
system_size = 100
[parameters]
half = "whole / 2"
whole = 1
[species.prey]
density = "half"
traits.x = { start = "-half", mutation_probability = 0.01, mutation_sd = 0.05, range = [-1, inf] }
birth = 1
[species.predator]
count = 7
traits.z = { start = 2, genetic_variance = 0.1, environmental_variance = 0.05 }
death = "half"
[[events]]
actor = "predator"
partner = "prey"
rate = "partner.x"
remove = ["partner"]
add = [{ species = "predator", parent = "actor", probability = "half", count = 2 }]
[run]
until = "20 * whole"
"""


def test_the_resolved_form():
    model = ibm.loads(TEXT)
    assert model.parameters == {"half": 0.5, "whole": 1}
    assert [each.count for each in model.species.values()] == [50, 7]
    assert model.species["prey"].traits == (ClonalTrait("x", -0.5, 0, 0.01, 0.05, -1, math.inf),)
    assert model.species["predator"].traits == (SexualTrait("z", 2, 0.1, 0.05),)
    assert model.species["predator"].mating == "weighted"
    birth, death, meal = model.events
    assert (birth.name, birth.removes, birth.additions[0].parent) == ("prey.birth", set(), "actor")
    assert (death.name, death.removes, death.additions) == ("predator.death", {"actor"}, ())
    assert (meal.rate.expression, meal.removes) == (TraitOf("partner", "x"), {"partner"})
    assert (meal.additions[0].count, meal.additions[0].probability.expression.value) == (2, 0.5)


def test_with_values_moves_what_depends_on_them_and_leaves_the_original():
    model = ibm.loads(TEXT)
    changed = model.with_values(whole=np.float32(0.5), system_size=np.int64(1000))
    assert [each.count for each in changed.species.values()] == [250, 7]
    assert changed.run_defaults == {"until": 10}
    assert model == ibm.loads(TEXT) != changed
    with pytest.raises(ibm.ModelError, match="Did you mean 'whole'"):
        model.with_values(hole=1)


@pytest.mark.parametrize("name", examples())
def test_a_model_survives_its_keys_and_a_pickle(name):
    model = ibm.load(name)
    assert ibm.Model.from_dict(model.to_dict()) == model == pickle.loads(pickle.dumps(model))


@pytest.mark.parametrize(("density", "count"), [(0.07, 7), (0.004, 0), (0.016, 2), (0.29, 29), (0.125, 13)])
def test_density_is_rounded_to_the_nearest_count(density, count):
    model = ibm.Model.from_dict({"system_size": 100, "species": {"a": {"density": density}}})
    assert model.species["a"].count == count


def trait(**keys):
    return fish(traits={"x": keys})


def event(**keys):
    return fish() | {"events": [{"rate": 1} | keys]}


def correlated(correlation, names="xy"):
    return fish(traits={name: {} for name in names}, mutation_correlation=correlation)


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ({}, "no species"),
        ([], "a table of keys"),
        (fish() | {"format": 2}, "reads format 1"),
        (fish() | {"system_size": 0}, "must be positive"),
        (fish() | {"time": "discret"}, "Did you mean 'discrete'?"),
        (fish() | {"recruitment": "lottery"}, "only in discrete time"),
        (fish(brith=1), "species.fish.brith: unknown key 'brith'. Did you mean 'birth'?"),
        (fish(system_size=1), "top of the file"),
        (fish(parameters={"system_size": 1}), "top of the file"),
        (fish(birth=True), "should be a number"),
        (fish(survival=1), "Use birth and death"),
        (fish(density=1), "both density and count"),
        (fish(count=1.5), "whole number"),
        (fish(count=-1), "negative"),
        (fish(count=math.nan), "finite"),
        (fish(parameters={"t": 1}), "reserved"),
        (fish(parameters={"x": 1}), "already used by parameters.x"),
        (fish(parameters={"fish": 1}), "already used"),
        (fish(quantities={"x": 1}), "already used"),
        (fish(parameters={"a-b": 1}), "cannot be a name"),
        (fish({"f": "1"}), "name and arguments"),
        (fish({"f(u, u)": "1"}), "already used"),
        (trait(mutation_probability=2, mutation_sd=1), "between 0 and 1"),
        (trait(mutation_probability=0.1), "Add mutation_sd"),
        (trait(genetic_variance=-1), "genetic_variance: this is -1, which is negative"),
        (trait(environmental_variance=-1), "negative"),
        (trait(genetic_variance=1, mutation_sd=1), "both clonal keys (mutation_sd) and sexual keys"),
        (trait(range=[1, 0]), "the lower first"),
        (trait(range=[1, 2]), "outside the range"),
        (correlated(0.5, "x"), "two or more"),
        (correlated(-0.9, "xyz"), "not positive semidefinite"),
        (correlated([[1, 0.5], [0.1, 1]]), "symmetric"),
        (event(actor="fsh"), "events[0].actor: unknown species 'fsh'. Did you mean 'fish'?"),
        (event(partner="fish"), "no actor"),
        (event(rate="age"), "no age"),
        (event(actor="fish", remove=["partner"]), "no partner"),
        (event(actor="fish", remove="actor"), "list in square brackets"),
        (event(actor="fish", remove=["actor"], become="fish"), "both be removed and become"),
        (event(add=[{"species": "fish", "parent": "actor"}]), "no actor"),
        (event(add=[{"species": "fish", "probability": 1.5}]), "between 0 and 1"),
        (event(add=[{"specie": "fish"}]), "events[0].add[0].specie: unknown key"),
        (fish() | {"events": {"rate": 1}}, "[[events]]"),
        (fish() | {"events": [{"name": "a", "rate": 1}] * 2}, "already called"),
        (fish() | {"run": {"untill": 1}}, "Did you mean 'until'?"),
        (fish() | {"time": "discrete", "recruitment": "lottery"}, "1 sites for 5 founders"),
    ],
)
def test_a_bad_model_is_explained(document, message):
    assert message in refusal(document)


def test_a_trait_cannot_pass_between_clonal_and_sexual():
    document = event(actor="fish", become="adult")
    document["species"]["adult"] = {"traits": {"x": {"genetic_variance": 1}}}
    assert "clonal in one and sexual in the other" in refusal(document)


def test_a_message_carries_no_terminal_codes():
    assert "\x1b" not in refusal(fish(**{"\x1b[2J": 1}))
