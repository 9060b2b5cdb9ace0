"""Follows an orbit to the equilibrium that it reaches, at which some species may have died out."""

from collections.abc import Iterator
from itertools import count, islice

import numpy as np

from ibm.numerics.arrays import Floats, Mask
from ibm.numerics.integrate import LARGEST_DENSITY, Stalled
from ibm.numerics.stability import spectrum
from ibm.progress import report
from ibm.theory.roots import RootSearch, time_scale
from ibm.theory.systems import DynamicalSystem, failure, steps
from ibm.theory.table import refusal

MOST_STEPS = 50_000
_HORIZON = 1e40  # of the fastest time scale
_LOST = 1e-10  # of a species' highest density
_NEAR, _THERE = 1e-4, 1e-8  # a neutral equilibrium has others beside it, so the orbit must come closer


@np.errstate(all="ignore")
def reached_root(system: DynamicalSystem, most_steps: int | None = None) -> Floats:
    """An orbit may linger at a saddle. So one that is not stable counts only if the orbit never leaves."""
    peaks = state = system.start
    time, due_step, due_time, faded = 0.0, 10, np.inf, False

    def root_beside(*, at_end: bool) -> Floats | None:
        nonlocal faded
        lost = state <= _LOST * peaks
        for absent in (lost, peaks == 0)[: 1 + (lost & (peaks > 0)).any()]:  # a species may settle that low
            (search := RootSearch(system, absent)).start_at(state)
            faded = search.faded = faded or search.faded
            for found in search.roots:
                if _holds_orbit(system, found, state, absent, at_end=at_end):
                    return found
        return None

    for step, (time, state) in enumerate(islice(_orbit(system), most_steps or MOST_STEPS)):
        report(f"t = {time:.4g}")
        system.check(state, time, thorough=False)
        peaks = np.maximum(peaks, state)
        if step >= due_step or time > due_time:  # near rest, the steps grow without limit
            due_step, due_time = step + 10 + step // 5, 10 * time
            if (found := root_beside(at_end=False)) is not None:
                return found
    if (found := root_beside(at_end=True)) is not None:
        return found
    raise refusal(
        system.model,
        f"the orbit has not come to rest by t = {time:.3g}. It may cycle, or creep on: predict shows which.",
    )


def _orbit(system: DynamicalSystem) -> Iterator[tuple[float, Floats]]:
    try:
        if not system.model.discrete:
            for step in steps(system, _HORIZON * time_scale(system), 1e-10, whole=False):
                yield step.time, step.state
            return
        state = system.start
        for time in count():
            yield time, state
            if (state := state + system.change(state, time)).max() > LARGEST_DENSITY:
                raise Stalled(time, int(state.argmax()))
    except Stalled as stall:
        raise failure(system.model, stall) from None


def _holds_orbit(
    system: DynamicalSystem, found: Floats, state: Floats, absent: Mask, *, at_end: bool
) -> bool:
    distance = np.abs(state / found - 1)[~absent].max(initial=0)
    if not distance < _NEAR or system.change(found)[absent].any():
        return False
    jacobian, gross = system.linearised(found)
    # The lost must be so rare that the Jacobian describes them: a lower equilibrium may yet stop their fall.
    left = state * absent
    unexplained = np.abs(system.change(found + left) - jacobian @ left)
    if not (unexplained <= _NEAR * gross @ left + 1e-300)[absent].all():
        return False
    modes = system.modes(jacobian, gross)
    if not modes.unstable:
        return bool(modes.stable or distance < _THERE)
    # A density may round to zero and stay there, although it would have come back.
    gone = np.ix_(*[absent & (system.start > 0)] * 2)
    returning = spectrum(jacobian[gone], discrete=system.model.discrete, rounding=0).unstable
    return bool(at_end and distance < _THERE and not returning)
