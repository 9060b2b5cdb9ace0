"""The engine beside rebop, GillesPy2, batss and SLiM. A peer's distribution is tested before it is timed.

The peers count no events, so their time is divided by the engine's count for the same workload.
"""

import importlib.util
import shutil
from functools import partial

import pytest

import ibm
from benchmarks.peers.agreement import require_agreement
from benchmarks.peers.reactions import with_batss, with_gillespy2, with_rebop
from benchmarks.peers.slim import run_slim
from benchmarks.test_lottery import DELTA, MUTATION_SD, SIGMA, SITES, STEPS, lottery
from benchmarks.workloads import events_of, workload

INSTALLED = {
    "ibm": True,
    "rebop": importlib.util.find_spec("rebop"),
    "GillesPy2": importlib.util.find_spec("gillespy2") and shutil.which("g++"),
    "batss": importlib.util.find_spec("batss"),
    "SLiM": shutil.which("slim"),
}
REACTION_SOLVERS = {"rebop": with_rebop, "GillesPy2": with_gillespy2, "batss": with_batss}
SLIM_STEP = 0.1


@pytest.fixture
def race(code, cost, report):
    """Times the engine's run, or else the peer's, which `set_up` checks and returns."""

    def measure(name, ours, set_up, rounds=3, goal=None, **details):
        if not INSTALLED[code]:
            report(f"{name}: {code}", float("nan"), "skipped")
            pytest.skip(f"{code} is not installed")
        events = ours()
        run = ours if code == "ibm" else set_up()

        def counted():
            run()
            return events

        cost(f"{name}: {code}", counted, goal if code == "ibm" else None, rounds, **details)

    return measure


def changed(model, species, **fields):
    document = model.to_dict()
    document["species"][species] |= fields
    return ibm.Model.from_dict(document)


def checked_solver(code, model, folder, until, replicates, birth):
    """The peer, once it has passed for the model, and not for one whose prey have this rate of birth."""
    start = ibm.simulate(model, until=1e-9, seed=1).table.query("time == 0")
    founders = dict(zip(start["species"], start["count"].tolist(), strict=True))
    run = REACTION_SOLVERS[code](model.system_size, founders, folder)
    require_agreement(run(until, replicates), model, changed(model, "prey", birth=birth), until)
    return run


@pytest.mark.parametrize("code", ["ibm", *REACTION_SOLVERS])
@pytest.mark.parametrize(
    ("size", "replicates", "check"),
    [
        (10_000, 16, {"until": 2, "replicates": 500, "birth": 1.01}),
        (30, 2000, {"until": 10, "replicates": 5000, "birth": 1.05}),
    ],
    ids=["10000", "30"],
)
def test_predator_prey(race, code, size, replicates, check, tmp_path):
    model = workload("predator-prey", size)

    def set_up():
        return partial(checked_solver(code, model, tmp_path, **check), 100, replicates)

    race(f"no traits, size {size:,}", events_of(model, 100, replicates), set_up)


@pytest.mark.parametrize("code", ["ibm", "batss"])
@pytest.mark.parametrize(("size", "goal"), [(10**6, 0.04), (10**8, 0.004), (10**10, 0.0004)])
def test_leaps(race, code, size, goal, tmp_path):
    """The check lasts some hundreds of leaps, and its bias is about half a standard deviation."""
    model, root = workload("predator-prey", size), size**0.5

    def set_up():
        brief = 100 / root
        run = checked_solver(code, model, tmp_path, brief, 500, birth=1 + (size * brief) ** -0.5)
        return partial(run, 1e5 / root, 1)

    race(f"no traits, size {size:,}", events_of(model, 1e5 / root), set_up, goal=goal)


@pytest.mark.parametrize("code", ["batss"])
@pytest.mark.parametrize("size", [10**power for power in range(1, 11)])
def test_size(race, code, size, tmp_path):
    """For the plot. The tests above check the same reactions."""
    model, until, replicates = (
        workload("predator-prey", size),
        min(100, 3e4 / size**0.5),
        max(1, 2000 // size),
    )

    def set_up():
        founders = {name: each.count for name, each in model.species.items()}
        return partial(with_batss(size, founders, tmp_path), until, replicates)

    ours = events_of(model, until, replicates)
    race(f"no traits at {size:,}", ours, set_up, rounds=1, series="no traits, in batss", size=size)


@pytest.mark.parametrize("code", ["ibm", "SLiM"])
@pytest.mark.parametrize("mutation_probability", [None, 0.01, 1])
def test_lottery(race, code, mutation_probability):
    constants = {"delta": DELTA, "sigma": SIGMA, "m": -0.1, "trait": "F"}
    name = "lottery without traits"
    if mutation_probability is not None:
        trait = {"start_sd": 0.3, "mutation_probability": mutation_probability, "mutation_sd": MUTATION_SD}
        constants |= {"trait": "T", **trait}
        name = f"lottery, mutation probability {mutation_probability}"

    def set_up():
        # Few sites, so that the weather does not drown the luck of individuals.
        small = lottery(mutation_probability, sites=50)
        theirs = run_slim("lottery", 4000, sites=50, steps=10, every=10, **constants)
        require_agreement(theirs, small, small.with_values(m=-0.2), 10)
        return lambda: run_slim("lottery", 1, sites=SITES, steps=STEPS, every=STEPS // 10, **constants)

    race(name, events_of(lottery(mutation_probability), STEPS, points=11), set_up)


@pytest.mark.parametrize("code", ["ibm", "SLiM"])
def test_branching(race, code):
    """SLiM's steps and bins bias it by a few percent at most, so false alarms are likelier than stated."""

    def slim(size, until, records, replicates, mutation_probability):
        steps = round(until / SLIM_STEP)
        constants = {"size": size, "dt": SLIM_STEP, "mutation_probability": mutation_probability}
        return run_slim("branching", replicates, steps=steps, every=steps // records, **constants)

    def set_up():
        # Every birth mutates, so that the trait spreads and feels the kernel within a short run.
        trait = {"start": -1, "mutation_probability": 1, "mutation_sd": 0.05}
        small = changed(workload("branching", 200), "fish", traits={"x": trait})
        wider = changed(small, "fish", death="sum(fish, exp(-(x - other.x)^2 / (2 * 0.5^2))) / exp(-x^2 / 2)")
        require_agreement(slim(200, 20, 1, 400, 1), small, wider, 20)
        return lambda: slim(10_000, 500, 100, 1, 0.01)

    name = "rare mutation" if code == "ibm" else "rare mutation, approximate"
    race(name, events_of(workload("branching"), 500), set_up, rounds=3 if code == "ibm" else 1)
