"""Follows a distribution through time, by Cox and Matthews' exponential Runge–Kutta method of order 4.

Each point's own growth or decline is integrated exactly. So the huge death rates in a far tail do not
shorten the steps, and a tail of 1e-100 keeps its relative accuracy until it matters again.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ibm.model.structure import Feature
from ibm.numerics.arrays import Floats
from ibm.numerics.integrate import LARGEST_DENSITY, Stalled, StepBudget, inside
from ibm.progress import report
from ibm.theory.mean_field.grids.equations import Balance, GridEquations
from ibm.theory.mean_field.grids.grid import Grid, Weights
from ibm.theory.rates.breakpoints import time_stops
from ibm.theory.systems import failure

_TOLERANCE = 1e-5  # for one step at level 0, as a share of each species
_MAX_STEPS = 1_000_000
_SMALLEST = 1e-290  # slow subnormal numbers lie not far below


def follow(grid: Grid, times: Floats) -> Iterator[tuple[Grid, Weights]]:
    """The grid and the weights at each of the times."""
    until, age_step = float(times[-1]), grid.age_step
    birthdays = age_step * np.arange(1, int(until / age_step + 1e-6) + 1) if age_step else np.empty(0)
    jumps = time_stops(grid.model, until)
    stepper, output, birthday, slack = _Stepper(grid, until), 0, 0, 1e-13 * until
    for stop in np.unique(np.concatenate([times, birthdays, jumps])):
        with np.errstate(all="ignore"):
            if stop > stepper.time + slack:
                try:
                    stepper.advance(stop)
                except Stalled as stall:
                    raise failure(grid.model, stall) from None
            if birthday < len(birthdays) and birthdays[birthday] <= stop + slack:
                stepper.age()
                birthday += 1
        while output < len(times) and times[output] <= stop:
            yield stepper.equations.grid, stepper.equations.unpacked(stepper.state)
            output += 1


def after_ageing(equations: GridEquations, state: Floats, pieces: int) -> Floats:
    """One step of age later, by that many equal steps on an unmoved grid: a smooth function of the state."""
    step = (equations.grid.age_step or 0) / pieces
    for _ in range(pieces):
        state = _runge_kutta(
            lambda state, _: equations.balance(state, 0), state, equations.balance(state, 0), step
        )[0]
    return equations.packed(equations.grid.aged(equations.unpacked(state)))


class _Stepper:
    def __init__(self, grid: Grid, until: float) -> None:
        self.equations, self.time, self.until = GridEquations(grid, grid.founders()), 0.0, until
        self.state = self.equations.start
        self.tolerance = max(_TOLERANCE / 6**grid.level, 1e-9)
        self.most_growth = 2 / 1.3**grid.level  # e-folds in one step
        self.step, self.steps = until * 1e-4, 0
        self.clock = inside(0, until, until)
        self.forced = grid.model.has(Feature.TIME)
        self.budget = StepBudget(0, until, _MAX_STEPS)
        with np.errstate(all="ignore"):
            self.equations.check(self.state, 0)

    def age(self) -> None:
        self._move(self.equations.grid.aged(self.equations.unpacked(self.state)))

    def advance(self, end: float) -> None:
        self.clock, balance = inside(self.time, end, self.until), None
        while self.time < end:
            balance = balance or self._balance(self.state, 0)
            remaining = end - self.time
            # The error estimate overlooks rare points, so the fastest growth among them limits the step too.
            fastest = (balance.renewal - balance.loss).max(initial=0, where=self.state > 0)
            step = remaining / np.ceil(remaining * max(1 / self.step, fastest / self.most_growth))
            if step < min(1e-15 * self.until, remaining):
                raise self._failure()
            state, after, error = self._attempt(balance, step)
            self.budget.spend(self.time)
            report(f"grid {self.equations.grid.level + 1}, t = {self.time:.4g}", self.time / self.until)
            growth = min(4.0, max(0.2, 0.85 * error**-0.25)) if np.isfinite(error) else 0.2
            self.step = step * growth if growth < 1 else max(self.step, step * growth)
            if not error <= 1:
                continue
            self.state, self.time, balance = state, end if step == remaining else self.time + step, after
            self.steps += 1
            if state.max() > LARGEST_DENSITY:
                raise self._failure()
            if self.steps % (4 if self.equations.grid.rates.measure.suspect else 16) == 0 or (
                self.time == end and (self.forced or end == self.until)
            ):
                self.equations.check(state, self.clock(self.time))
            if self._move(self.equations.unpacked(state)):
                balance = None

    def _move(self, weights: Weights) -> bool:
        grid, weights = self.equations.grid.following(weights)
        if moved := grid is not self.equations.grid:
            self.equations = GridEquations(grid, weights)
        self.state = self.equations.packed(weights)
        return moved

    def _balance(self, state: Floats, elapsed: float) -> Balance:
        return self.equations.balance(state, self.clock(self.time + elapsed))

    def _attempt(self, balance: Balance, step: float) -> tuple[Floats, Balance, np.float64]:
        """The state after one step, its balance, and the error as a multiple of the tolerance."""

        def balance_at(state: Floats, share: float) -> Balance:
            return self._balance(np.maximum(state, 0), share * step)

        result, error_given = _runge_kutta(balance_at, self.state, balance, step)
        result[result < _SMALLEST] = 0
        after = self._balance(result, step)
        parts = error_given(after), self.state, result
        errors, before, now = map(self.equations.totals, parts)
        scales = np.where(before > 0, np.maximum(before, now), now.max()) + _SMALLEST / self.tolerance**2
        return result, after, (errors / scales).max() / self.tolerance

    def _failure(self) -> Stalled:
        model, totals = self.equations.model, self.equations.totals(self.state)
        self.equations.check(self.state, self.time)
        if totals.max() > 1e6 * max(1, *(each.count / model.system_size for each in model.species.values())):
            return Stalled(self.time, int(np.argmax(totals)))
        return Stalled(self.time)


def _runge_kutta(
    balance_at: Callable[[Floats, float], Balance], state: Floats, balance: Balance, step: float
) -> tuple[Floats, Callable[[Balance], Floats]]:
    """The state after one step, and a function that estimates its error from the balance there."""
    linear = np.minimum(balance.renewal - balance.loss, 50 / step)  # an empty point may have any rate

    def rest(state: Floats, balance: Balance) -> Floats:
        return balance.gain - (balance.loss + linear) * state

    def stage(state: Floats, share: float) -> Floats:
        return rest(state, balance_at(state, share))

    half, (whole, phi1, phi2, phi3) = np.exp(linear * (step / 2)), _phi(linear * step)
    reach = step * phi1 / (half + 1)
    first = rest(state, balance)
    second = stage(midway := half * state + reach * first, 0.5)
    third = stage(half * state + reach * second, 0.5)
    fourth = stage(half * midway + reach * (2 * third - first), 1)
    slope, bend = 2 * (second + third) - 3 * first - fourth, 4 * (first - second - third + fourth)
    result = whole * state + step * (phi1 * first + phi2 * slope + phi3 * bend)

    def error_given(after: Balance) -> Floats:
        at_end = step * (4 * phi3 - phi2) * (rest(result, after) - fourth)
        # That alone is blind to the time, and to points that are followed exactly, so look in between too.
        early, psi1, psi2, psi3 = _phi(linear * (step / 4))
        between = early * state + step / 4 * (psi1 * first + psi2 * slope / 4 + psi3 * bend / 16)
        defect = stage(between, 0.25) - first - slope / 4 - bend / 32
        return np.abs(at_end) + np.abs(step * phi1 * defect) / 4

    return result, error_given


def _phi(z: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """e^z, and what is left of it after 1, 2 and 3 terms of its series, over z, z² and z³."""
    small, power = np.abs(z) < 0.03, np.exp(z)
    series = 1 / 6 + z * (1 / 24 + z * (1 / 120 + z * (1 / 720 + z / 5040)))
    first = np.where(small, 1 + z * (0.5 + z * series), (power - 1) / z)
    second = np.where(small, 0.5 + z * series, (first - 1) / z)
    return power, first, second, np.where(small, series, (second - 0.5) / z)
