import math

import numpy as np
import pytest

import ibm
from ibm.model.options import RunOptions


def model(time="continuous", **run):
    rates = {"birth": 1} if time == "continuous" else {"survival": 1, "fecundity": 0}
    species = {"N": {"density": 1, **rates}}
    return ibm.Model.from_dict(
        {"time": time, "system_size": 10, "parameters": {"T": 4}, "species": species, "run": run}
    )


def test_the_call_comes_before_the_run_table_and_that_before_the_defaults():
    options = RunOptions.resolve(model(until=9, points=3), until=2, default_points=7, default_replicates=2)
    assert (options.times.tolist(), options.replicates, options.tolerance) == ([0, 1, 2], range(2), 0.05)


def test_discrete_times_are_whole_steps():
    assert RunOptions.resolve(model("discrete"), until=3).times.tolist() == [0, 1, 2, 3]
    assert RunOptions.resolve(model("discrete"), until=3, points=9).times.tolist() == [0, 1, 2, 3]
    with pytest.raises(ibm.ModelError, match="until must be a whole number"):
        RunOptions.resolve(model("discrete"), until=2.5)


def test_an_argument_is_checked_at_once_and_the_run_table_when_it_is_read():
    with pytest.raises(ibm.ModelError, match="threads must be"):
        RunOptions.resolve(model(), threads=0)
    options = RunOptions.resolve(model(threads=0))
    for name, message in [("threads", "threads must be"), ("times", "say how long to run")]:
        with pytest.raises(ibm.ModelError, match=message):
            getattr(options, name)


def test_a_variant_follows_its_own_run_table_but_keeps_the_seed_and_the_arguments():
    base = model(until="T", seed="T")
    variant = RunOptions.resolve(base, replicates=iter([5, 3])).updated(base.with_values(T=8))
    assert (variant.until, variant.seed, variant.replicates) == (8, 4, [5, 3])


def test_a_seed_is_drawn_once():
    options = RunOptions.resolve(model())
    assert options.seed == options.seed == options.updated(points=3).seed != RunOptions.resolve(model()).seed


def test_the_defaults_and_falsy_arguments():
    options = RunOptions.resolve(model(until=20, seed=5), seed=0)
    assert (options.times.tolist(), options.replicates) == (np.linspace(0, 20, 101).tolist(), range(1))
    assert options.seed == 0
    assert RunOptions.resolve(model(), replicates=np.array([7, 2])).replicates == [7, 2]


@pytest.mark.parametrize("bad", [0, -1, math.nan, math.inf, True, "3", 10**5000, [[]]], ids=range(8))
def test_bad_arguments_are_refused(bad):
    for name in ("until", "points", "replicates", "threads", "max_individuals", "tolerance"):
        with pytest.raises(ibm.ModelError, match=name):
            RunOptions.resolve(model(), **{name: bad})


@pytest.mark.parametrize("bad", [[], [1, 1], [-1], [0.5], range(10**15)])
def test_bad_lists_of_replicates_are_refused(bad):
    with pytest.raises(ibm.ModelError, match="replicates"):
        RunOptions.resolve(model(), replicates=bad)
