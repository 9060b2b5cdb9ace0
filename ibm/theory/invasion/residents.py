"""Residents that are densities alone: where their history leaves them, and whether they come to rest."""

from contextlib import suppress
from itertools import islice

import numpy as np

from ibm.errors import NotApplicable
from ibm.numerics.arrays import Floats
from ibm.numerics.integrate import Stalled
from ibm.progress import report
from ibm.theory.invasion.rarity import LimitModel
from ibm.theory.mean_field.densities import Densities
from ibm.theory.roots import time_scale
from ibm.theory.settling import reached_root
from ibm.theory.systems import failure, steps

_HISTORY = 20_000  # steps
_CYCLES = 200  # of the shortest season, in a history
_SEARCH = 2000  # steps in which to come to rest. Those who take longer are averaged instead
_CREEP = 1e-3  # a map that changes by less in a step is as good as a flow
_NUDGE = 1e-6


@np.errstate(all="ignore")
def after_history(model: LimitModel, until: float, season: float) -> tuple[dict[str, float], float]:
    """The densities at that time, or at the last that can be reached; and that time."""
    system, time = Densities(model), 0.0
    state = system.start
    if model.discrete:
        state = _iterated(system, int(time := min(until, _HISTORY)))
    else:
        try:
            for step in islice(steps(system, min(until, _CYCLES * season), 1e-9, 100, whole=False), _HISTORY):
                report(f"following the residents to t = {until:.4g}")
                time, state = step.time, step.state
                system.check(state, step.clock, thorough=False)
        except Stalled as stall:
            raise failure(model, stall) from None
    return dict(zip(model.species, state.tolist(), strict=True)), time


@np.errstate(all="ignore")
def at_rest(model: LimitModel) -> tuple[dict[str, float], bool]:
    """The equilibrium that they reach, and True. Or else the densities to follow them from, and False."""
    report("following the residents")
    system = Densities(model)
    start = system.start
    if model.discrete:
        system.start = state = _iterated(system, 200)
        if (abs(system.change(state)) <= _CREEP * state)[state > 1e-12 * start].all():
            with suppress(Stalled):
                for step in islice(steps(system, 1e12 * time_scale(system), 1e-9, whole=False), _SEARCH):
                    state = step.state
        system.start = np.where(start > 0, state.clip(1e-100 * start), state)
    with suppress(NotApplicable):
        root = reached_root(system, _SEARCH)
        # An orbit that starts on an unstable equilibrium stays, but individuals would not.
        alive = Densities(model.starting_from(dict(zip(model.species, root.tolist(), strict=True))))
        if not _is_repelled(alive, root):
            return dict(zip(model.species, root.tolist(), strict=True)), True
        start = start * (1 - _NUDGE * np.random.default_rng(0).random(len(start)))
    return dict(zip(model.species, start.tolist(), strict=True)), False


def _is_repelled(system: Densities, root: Floats) -> bool:
    jacobian, gross = system.linearised(root)
    present = np.outer(root > 0, root > 0)
    return bool(system.modes(jacobian * present, gross * present).unstable)


def _iterated(system: Densities, count: int) -> Floats:
    state = system.start
    for step in range(count):
        report(f"step {step:,}")
        system.check(state, step)
        state = (state + system.change(state, step)).clip(0)
        if not state.max() < 1e290:
            raise failure(system.model, Stalled(step + 1, int(state.argmax())))
    return state
