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
    assert (options.times.tolist(), options.replicates, options.tolerance) == ([0, 1, 2], [0, 1], 0.05)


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
