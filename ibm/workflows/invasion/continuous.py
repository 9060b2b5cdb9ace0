"""Measures the growth of a rare invader from its individuals, in continuous time.

Invaders do not stay rare, so each replicate is many brief runs. Each starts from a point of the residents'
orbit, with invaders few enough to leave it alone, and is paired with the theory over the same stretch.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ibm.compare.invasion import InvasionCheck, judge, mean_band
from ibm.model import Model
from ibm.model.options import RunOptions
from ibm.model.parts import ClonalTrait
from ibm.model.rewrites import held, starting_at
from ibm.numerics.arrays import Floats
from ibm.simulation.ensemble import run_exact
from ibm.theory.invasion import checked_invader
from ibm.theory.invasion.continuous import LongRun, long_run
from ibm.theory.table import refusal

_STRETCHES_AT_REST, _STRETCHES = 4, 16
_MARK = "is invader"  # a neutral trait, whose name no model can have
_MOST_INDIVIDUALS = 20_000_000


def measure(
    options: RunOptions, invader: str, traits: Mapping[str, float] | None, burn_in: float | None
) -> InvasionCheck:
    model, seed, numbers, tolerance = options.model, options.seed, options.replicates, options.tolerance
    mutant = checked_invader(model, invader, traits)
    found = long_run(model, invader, mutant, burn_in)
    window, count = found.window, _STRETCHES_AT_REST if found.at_rest else _STRETCHES
    phases = np.arange(1, count + 1) * (5**0.5 - 1) / 2 % 1  # in step with no cycle
    picks = window.times.searchsorted(window.times[0] + phases * np.ptp(window.times))
    states = [(float(window.times[each]), window.residents[each], window.shares[each]) for each in picks]
    pace = float(np.mean([found.orbit.pace(*state) for state in states]))
    if not pace > 0:
        raise refusal(
            model, f"nothing happens to {invader} while it is rare, so there is no growth to measure."
        )
    scale = max(abs(found.growth), pace / 4)
    length = min(2 / pace, 1 / scale, options.given.get("until", np.inf))  # that of [run] is for whole runs
    # Enough invaders for a standard error of a fifth of the margin, or less with many replicates.
    invaders = pace / length / count / np.clip(len(numbers), 10, 100) / np.square(tolerance * scale / 5)
    invaders, nudge = max(invaders, 100), tolerance * scale / 5 / np.exp(max(found.growth, 0) * length)
    size = max(model.system_size, invaders / min(_harmless(found, state, nudge) for state in states))
    stored = [name for name, each in model.species.items() if each.traits]
    crowd = size * sum(found.orbit.rarity.by_species(window.residents.max(axis=0)).values())
    if crowd > _MOST_INDIVIDUALS * (1 if stored else 10):
        raise refusal(
            model, f"keeping {invader} rare at this tolerance takes {crowd:.2g} residents. Raise tolerance."
        )
    gaps = np.zeros(len(numbers))
    for index, state in enumerate(states):
        stream = int(np.random.SeedSequence(seed, spawn_key=(index,)).generate_state(1, np.uint64)[0])
        gaps += (
            _gaps(found, state, length, size, invaders, options.updated(seed=stream, replicates=numbers))
            / count
        )
    estimates = found.growth + gaps
    verdict, sentence = judge(found.growth, band := mean_band(estimates), tolerance * scale, len(numbers))
    how = (
        f"Each replicate is {count} runs of {length:.3g} time units, from {invaders:,.0f} invaders at "
        f"system size {size:,.0f}, with no mutation. "
        + (
            "The residents start at equilibrium."
            if found.at_rest
            else "They start along the theory's orbit, and each is paired with its stretch."
        )
    )
    return InvasionCheck(
        model,
        invader,
        mutant,
        verdict,
        [sentence, how],
        found.growth,
        float(estimates.mean()),
        band,
        tolerance,
        scale,
        estimates,
        seed,
    )


State = tuple[float, Floats, Floats]  # time, the residents' densities, the invader's shares


def _harmless(found: LongRun, state: State, change: float) -> float:
    """The density of invaders that alters nobody's growth rate by more than `change`."""
    time, residents, shares = state
    split, trace = found.orbit.rarity, 1e-7 * found.orbit.scale
    community, x, n, _ = split.mixed(residents, trace * shares)
    now, (alone, growth) = community.change(x[None], n[None], time)[0], split.slopes(*state)
    common = residents > 1e-3 * residents.max(initial=0)
    effects = np.append(
        abs(now[~split.rare] - alone)[common] / residents[common],
        abs(now[split.rare].sum() / trace - growth.sum()),
    )
    return float(min(change * trace / max(effects.max(), 1e-300), 0.05 * found.orbit.scale))


def _gaps(
    found: LongRun,
    state: State,
    length: float,
    size: float,
    invaders: float,
    options: RunOptions,
) -> Floats:
    """For each replicate, its growth rate less the theory's."""
    time, residents, shares = state
    split = found.orbit.rarity
    counts, founders = (
        np.round(shares * invaders),
        split.mixed(np.round(residents * size), np.round(shares * invaders)),
    )
    community, rows = founders.community, []
    names = np.array(community.species)
    marked = set(names[split.rare]) & set(names[~split.rare])  # a mutant shares its species with residents
    for morph in community.morphs:
        values = dict(zip(morph.lineage.trait_names, founders.x[morph.traits], strict=True))
        for member, count, rare in zip(
            morph.lineage.members, founders.n[morph.densities], split.rare[morph.densities], strict=True
        ):
            own = {name: values[name] for name in member.trait_names}
            rows.append(
                {"species": member.name, "count": count, **own}
                | ({_MARK: float(rare)} if member.name in marked else {})
            )
    model = _staged(community.model, size, time, marked)
    runs = run_exact(options.updated(model, until=length, points=2), source=pd.DataFrame(rows))
    end = runs.table[(runs.table["time"] > 0) & runs.table["species"].isin(names[split.rare])]
    heads = end["count"] * (end[f"{_MARK}_mean"].fillna(1) if marked else 1)
    ratios = (
        heads.groupby(end["replicate"]).sum().reindex([*options.replicates]).to_numpy(float) / counts.sum()
    )
    expected = found.orbit.follow(time, time + length, residents, counts / counts.sum()).gain
    # The log of the mean ratio has none of the bias of the mean log, so each replicate gets its linear share.
    with np.errstate(all="ignore"):
        return np.asarray((np.log(ratios.mean()) + ratios / ratios.mean() - 1 - expected) / length)


def _staged(model: Model, size: float, start: float, marked: set[str]) -> Model:
    """The same rates at another size and from another time, with no mutation, and an inherited mark."""
    species = {name: held(each) for name, each in model.species.items()}
    for name in marked:
        species[name] = replace(species[name], traits=(*species[name].traits, ClonalTrait(_MARK, 0, 0, 0, 0)))
    return starting_at(replace(model, system_size=size, species=species), start)
