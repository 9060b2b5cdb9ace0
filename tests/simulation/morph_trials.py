"""Holds the engine for morphs to the master equation, to closed forms and to the naive simulator.

As for leaps, a trial gives two fits: of the model, which must pass, and of a biased twin, which must not.
"""

from functools import partial
from math import comb
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy import stats

import ibm
from ibm.model.structure import Feature
from ibm.simulation.compiler import morphs, plan
from tests.reference import master, naive
from tests.reference.fit import (
    Fit,
    against_law,
    against_sample,
    column,
    has_distribution,
    has_probabilities,
    has_quantiles,
)
from tests.simulation.cases import TRAITS, Case, batch, case, event, plain, varied
from tests.simulation.random_models import random_case

TIMES = [0, 0.5, 1]
# Each path: the most morphs that are counted, whether leaps are forced, and what its effort must show.
PATHS = {
    "counted": (1000, False, "networks"),
    "forced tickets": (1000, False, "epochs"),
    "forced leaps": (1000, True, "leaps"),
    "forced hand-overs": (3, False, "handovers"),
    "hand-overs in leaps": (3, True, "handovers"),
    "tickets": (None, False, "epochs"),
    "leaps": (None, False, "leaps"),
    "hand-overs": (None, False, "handovers"),
    "individuals": (0, False, "epochs"),
}


def simulate(path, model, **options):
    """Fails unless the path ran."""
    most, leaps, sign = PATHS[path]
    with patch.object(morphs, "FORCED_MORPHS", most), patch.object(plan, "FORCE_LEAPS", leaps):
        runs = ibm.simulate(model, **{"threads": 1, "force": True} | options)
    assert runs.effort[sign] > len(runs.outcomes) / 4
    assert bool(runs.effort["networks"]) == (most != 0)
    if "hand-overs" not in path:
        assert not runs.effort["handovers"]
    return runs


def deadlier(document, extra):
    species = document.document["species"]
    faster = species["a"] | {"death": f"{species['a']['death']} + {extra}"}
    return Case(document.document | {"species": species | {"a": faster}})


# In these models a rate only asks whether x is still 0. So the wild type and its mutants have the law of two
# species without traits, `a` and `b`. Each function gives both models, for a chance of mutation.
MUTANT, OTHER_MUTANT = "(abs(x) > 0)", "(abs(other.x) > 0)"


def _mutating(mu):
    return {"mutation_probability": mu, "mutation_sd": 1}


def _broods(mu, rate, count, actor="a", **keys):
    """An event for each number of mutants among the wild type's offspring."""
    return [
        event(
            f"({rate}) * {comb(count, k) * mu**k * (1 - mu) ** (count - k)}",
            actor,
            add=[batch(name, count=n) for name, n in (("a", count - k), ("b", k)) if n],
            **keys,
        )
        for k in range(count + 1)
    ]


def competition(mu):
    death = f"sqrt(sum(a, 1 + 3 * {OTHER_MUTANT} - 0.5 * {MUTANT}))"
    counts = case(*_broods(mu, 1, 1), a=plain(0, "sqrt(a + 4 * b)"), b=plain(2, "sqrt(0.5 * a + 3.5 * b)", 0))
    return case(a=varied(f"1 + {MUTANT}", death, _mutating(mu))), counts


def shares(mu):
    """A mean, and a sum whose terms read the state."""
    death = f"mean(a, {OTHER_MUTANT}) + sum(a, other.load)"
    load = {"load": f"(1 + {MUTANT}) / (1 + sum(a, {OTHER_MUTANT}))"}
    twin = "b / max(a + b, 1e-9) + (a + 2 * b) / (1 + b)"
    counts = case(*_broods(mu, 1, 1), a=plain(0, twin), b=plain(1, twin, 0))
    return case(a=varied(1, death, _mutating(mu), quantities=load)), counts


def clutches(mu):
    """The parent dies. The chance of one batch reads its trait, and that of the other reads the state."""
    brood = [batch("a", "actor", f"0.3 + 0.4 * {MUTANT}", 2), batch("a", "actor", "1 / (2 + a)")]
    late = "1 / (2 + a + b)"
    sizes = {0: f"0.7 * (1 - {late})", 1: f"0.7 * {late}", 2: f"0.3 * (1 - {late})", 3: f"0.3 * {late}"}
    wild = [each for count, rate in sizes.items() for each in _broods(mu, rate, count, remove="actor")]
    mutants = event(1, "b", remove="actor", add=[batch("b", None, 0.7, 2), batch("b", None, late)])
    return (
        case(event(1, "a", remove="actor", add=brood), a=varied(0, 0, _mutating(mu))),
        case(*wild, mutants, a=plain(0, 0), b=plain(0, 0, 0)),
    )


def contests(mu):
    """The winner's offspring takes the loser's place, and mutants win more often."""
    contest = event(f"1 + {MUTANT}", "a", "a", "partner", [batch("a", "actor")])
    wild = [each for loser in "ab" for each in _broods(mu, 1, 1, partner=loser, remove="partner")]
    mutants = [event(2, "b", loser, "partner", [batch("b")]) for loser in "ab"]
    return (
        case(contest, a=varied(0, 0.2, _mutating(mu))),
        case(*wild, *mutants, a=plain(0, 0.2), b=plain(0, 0.2, 0)),
    )


def immigrants(mu):
    """They are of the wild type, which often dies out and comes back."""
    inflow = event("3 / system_size", add=[batch("a")])
    return (
        case(inflow, a=varied(2, f"6 - 4 * {MUTANT}", _mutating(mu))),
        case(inflow, *_broods(mu, 2, 1), a=plain(0, 6), b=plain(2, 2, 0)),
    )


def master_trial(models, path, size, mu, effort=1, seed=1):
    """The twin mutates more often where leaps are forced, and elsewhere has an extra death rate."""
    document, counts = models(mu)
    twin = models(1.25 * mu)[0] if "leaps" in path else deadlier(document, 0.8 / np.sqrt(size))
    kinds = {"a": f"sum(a, 1 - {OTHER_MUTANT})", "b": f"sum(a, {OTHER_MUTANT})"}

    def table(document):
        options = {"until": 1, "points": 3, "seed": seed, "observe": kinds}
        found = simulate(path, document.model(size), replicates=round(4000 * effort), **options).observed
        found = found.melt(["replicate", "time"], var_name="species", value_name="count")
        return found.assign(count=(found["count"] * size).round())

    def judge(table):
        found = against_law(table, law).p_values
        for name in kinds:
            found |= has_probabilities(name, column(table, name)[:, -1], law.marginal(name)[-1])
        return Fit(found)

    fair = table(document)
    caps = [int(column(fair, name).max() * 1.5) + 30 for name in kinds]
    law = master.solve(counts.model(size), TIMES, caps)
    return judge(fair), judge(table(twin))


def naive_trial(document, path, size, effort=1, seed=1):
    model, replicates = document.model(size), round(effort * 600)
    reference = naive.simulate(model, TIMES, replicates, seed)
    options = {"until": 1, "points": 3, "replicates": 2 * replicates, "seed": seed}
    return tuple(
        against_sample(model, simulate(path, each.model(size), **options).table, reference)
        for each in (document, deadlier(document, 0.8))
    )


def _with_twin(trial, path, size, effort=1, seed=1):
    """A closed form's `bias` is in standard deviations."""
    run = partial(simulate, path, replicates=round(1000 * effort), seed=seed, points=2)
    return tuple(Fit(trial(run, size, bias)) for bias in (0, 0.4))


def mutant_seeds(run, size, bias):
    """Parents that never die shed seeds, of which a few mutate. Each sort of seed is then Poisson."""
    until = min(1, 30 / np.sqrt(size))
    mu = 3 / (size * until)
    shed = event(1 + bias / np.sqrt(size * until), "a", add=[batch("b", "actor")])
    seeds = varied(0, "1 + 2 * (x > 0)", _mutating(mu), density=0)
    sorts = {"wild": "abs(other.x) <= 0", "up": "other.x > 0", "far_down": "other.x < -0.5"}
    observe = {name: f"sum(b, {test}) * system_size" for name, test in sorts.items()}
    model = case(shed, a=varied(0, 0, {}), b=seeds).model(size)
    last = run(model, until=until, observe=observe).observed.query("time > 0").round()
    means = {
        "wild": (1 - mu) * -np.expm1(-until),
        "up": mu / 2 * -np.expm1(-3 * until) / 3,
        "far_down": mu * stats.norm.cdf(-0.5) * -np.expm1(-until),
    }
    found = {}
    for name, mean in means.items():
        found |= has_distribution(name, last[name].to_numpy(), stats.poisson(size * mean))
    return found


def hunted(run, size, bias):
    """Two common morphs and a rare one each die at a constant rate: a sum over two morphs of hunters."""
    until = min(1, 30 / np.sqrt(size))
    prey, hunters = {-1: int(size), 0.5: int(size / 2), 2: 20}, {0: int(size), 1: int(size / 4)}
    rows = [(name, *each) for name, own in (("a", prey), ("b", hunters)) for each in own.items()]
    start = pd.DataFrame(rows, columns=["species", "x", "count"])
    death = f"{1 + bias / np.sqrt(size * until)} * sum(b, near(x, other.x)) + (x > 1) / {until}"
    model = case(a=varied(0, death, {}), b=varied(0, 0, {})).model(size)
    observe = {f"n{i}": f"sum(a, abs(other.x - {x}) <= 0) * system_size" for i, x in enumerate(prey)}
    last = run(model, until=until, start=start, observe=observe).observed.query("time > 0").round()
    found = {}
    for name, (x, count) in zip(observe, prey.items(), strict=True):
        rate = sum(np.exp(-((x - y) ** 2)) * n / size for y, n in hunters.items()) + (x > 1) / until
        found |= has_distribution(name, last[name].to_numpy(), stats.binom(count, np.exp(-rate * until)))
    return found


def extinction(run, size, bias):
    """The last of some exponential lives. Meanwhile the morphs of another species come and go."""
    inflow = event("2.5 / system_size", add=[batch("b")])
    model = case(inflow, a=varied(0, 1 + bias, {}), b=varied(0, 1, {"start_sd": 1}, density=0)).model(size)
    runs = run(model, until=30, count_events=True)
    gone = (-np.expm1(-runs.extinctions.query("species == 'a'").time.fillna(30).to_numpy())) ** size
    inflows = runs.event_counts.query("time > 0").groupby("event", observed=True)["count"]
    inflows = inflows.get_group(model.events[-1].name).to_numpy()
    return has_quantiles("extinction", gone, gone) | has_distribution("inflows", inflows, stats.poisson(75))


def swarms(run, size, bias):
    """Neutral swarms, of all-different individuals, arrive and die away. The others' count stays Poisson."""
    swarm = event("0.1 / system_size", add=[batch("b", count=40)])
    inflow = event(1 + bias / np.sqrt(size), add=[batch("a")])
    model = case(swarm, inflow, a=varied(0, 1, {}, density=0), b=varied(0, 1, {"start_sd": 1}, density=0))
    runs = run(model.model(size), until=60)
    assert runs.effort["handovers"] > 2 * len(runs.outcomes)
    return has_distribution("a", column(runs.table, "a")[:, 1], stats.poisson(size))


def is_clonal(document):
    model = document.model(4)
    timed = model.has(Feature.AGE) or model.has(Feature.TIME)
    return not timed and not any(each.sexual_traits for each in model.species.values())


def morph_trials(long=False):
    """Each trial by (oracle, case, size), as a function of the effort and the seed."""
    lumped = [competition, shares, clutches, contests, immigrants]
    forced = ["counted", "forced leaps", "forced hand-overs", "hand-overs in leaps"]
    settings = [(each, "forced hand-overs", 12, 0.25) for each in (competition, contests, immigrants)]
    settings += [(each, "forced leaps", 12, 0.25) for each in (shares, clutches)]
    settings += [(contests, "forced tickets", 150, 0.004)]
    if long:
        settings = [(each, path, size, 3 / size) for each in lumped for path in forced for size in (8, 40)]
        settings += [(each, "forced tickets", 200, 0.002) for each in (competition, shares, contests)]
    found = {
        (f"master equation, morphs, {path}", models.__name__, size): partial(
            master_trial, models, path, size, mu
        )
        for models, path, size, mu in settings
    }

    cases = {name: TRAITS[name] for name in ("correlated", "stages", "predation")}
    if long:
        cases = TRAITS | {f"random {seed}": random_case(seed, traits=True, timed=False) for seed in range(12)}
    found |= {
        (f"naive simulator, morphs, {path}", name, 4): partial(naive_trial, document, path, 4)
        for name, document in cases.items()
        for path in (forced[:3] if long else forced[1:2])
        if is_clonal(document)
        and not ("hand-overs" in path and name in ("rare mutation", "ties"))  # too alike
    }

    closed_forms = [
        (mutant_seeds, "leaps", [1e8], [1e6, 1e12]),
        (mutant_seeds, "tickets", [], [3000]),
        (hunted, "leaps", [], [1e6]),
        (hunted, "tickets", [2000], []),
        (extinction, "forced hand-overs", [10], [300]),
        (swarms, "hand-overs", [], [100]),
    ]
    return found | {
        (f"closed form, morphs, {path}", trial.__name__, size): partial(_with_twin, trial, path, size)
        for trial, path, sizes, more in closed_forms
        for size in sizes + more * long
    }
