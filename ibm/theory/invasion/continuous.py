"""Invasion among plain densities in continuous time: a leading eigenvalue, or its like along an orbit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ibm.model.structure import Feature
from ibm.numerics.arrays import Floats
from ibm.numerics.integrate import Integrator, Stalled
from ibm.numerics.matrices import leading
from ibm.progress import report
from ibm.theory.invasion.growth import Growth, Members, Stretch
from ibm.theory.invasion.setting import Setting
from ibm.theory.invasion.trends import never_settles
from ibm.theory.invasion.windows import PERIODS, Window, long_run_average, weight
from ibm.theory.mean_field.densities import Densities
from ibm.theory.rates.breakpoints import time_stops
from ibm.theory.systems import failure
from ibm.theory.table import refusal

_ENOUGH, _MOST = 80_000, 600_000  # evaluations, after which no further round is begun; and in all
_ROUNDING = 1e-14  # of a growth rate, as a share of the rates that it is the balance of
_UNSURE = 0.05  # of the growth's swings, past which there is no answer


@np.errstate(all="ignore")
def growth(setting: Setting, burn_in: float | None) -> Growth:
    flow, names = Flow(setting), setting.split.residents
    if setting.at_rest and not setting.model.has(Feature.TIME) and (found := flow.eigenvalue()):
        return Growth(*found, dict(zip(names, flow.residents.tolist(), strict=True)), orbit=flow)
    periods, first = setting.calendar.periods, flow.residents
    length = PERIODS * periods[-1] if periods else 10 / (flow.paces.max() or 1)
    if start := max(setting.start, burn_in or 0):
        flow.follow(start)
    mean = long_run_average(flow, length, first)
    if not mean.error <= _UNSURE * mean.size:
        if setting.calendar.endless:
            raise never_settles(setting.calendar.endless[0])
        what = "".join(f"{name} is still changing, and " for name in np.array(names)[mean.drifting][:1])
        raise refusal(
            setting.model,
            f"{what}the invader's growth rate does not settle by t = {flow.time:.4g}, where it is about "
            f"{mean.growth:.4g}. Start the residents nearer to where they end, or use predict.",
        )
    flow.growth = mean.growth
    over = "the seasons" if periods else "the residents' orbit"
    note = f"It is the mean over {over}, from t = {flow.time - flow.span:.4g} to {flow.time:.4g}."
    residents = dict(zip(names, mean.means.tolist(), strict=True))
    return Growth(mean.growth, mean.error, residents, [note], flow.path(), flow)


@dataclass(frozen=True)
class _Piece:
    """Of an orbit, at the solver's steps."""

    times: Floats
    states: Floats  # [time, species]
    gain: float  # in the log of the invader's number
    growth: float  # this and the rest are weighted means
    means: Floats
    changes: Floats


class Flow:
    """The state has the rare species' shares, and then the residents' densities."""

    tolerance = 1e-7
    growth = 0.0  # the long-run rate, once it is known

    def __init__(self, setting: Setting) -> None:
        self._model, self._rare = setting.model, len(setting.split.rare)
        self._system = Densities(setting.model)
        self._state, self.time, self._evaluations = self._system.start.copy(), 0.0, 0
        self._stops, self._scales = np.zeros(1), self._state[self._rare :]
        self._last = _Piece(np.zeros(1), self._state[None], 0, 0, self._scales, 0 * self._scales)
        self._system.check(self._state, 0)

    @property
    def residents(self) -> Floats:
        return self._state[self._rare :]

    @property
    def is_spent(self) -> bool:
        return self._evaluations > _ENOUGH

    @property
    def span(self) -> float:
        return float(np.ptp(self._last.times))

    @property
    def paces(self) -> Floats:
        fluxes, densities = self._turnover()
        densities[: self._rare], fluxes[: self._rare] = 1, fluxes[: self._rare].sum()
        return np.asarray(np.nan_to_num(fluxes / densities.clip(1e-300)))

    def eigenvalue(self) -> tuple[float, float] | None:
        """The growth rate and its rounding. Where the stages meet, as the sexes do, this is Newton's method."""
        own, state, before = slice(self._rare), self._state.copy(), None
        state[own] = 1 / self._rare
        for _ in range(40):
            matrix, gross = (each[own, own] for each in self._system.linearised(state))
            value, right, left = leading(matrix)
            if not (right >= -1e-9).all():
                return None
            state[own] = right.clip(0)
            if before is not None and (abs(matrix - before) <= 1e-11 * gross).all():
                self._system.check(state, None)
                self._state[:] = state
                # Beside a fast stage, the quotient is far nearer than the solver's own value.
                if abs((quotient := left @ matrix @ right) - value) <= 100 * _ROUNDING * gross.max():
                    value = quotient
                error = _ROUNDING * float(np.fmin(abs(left) @ gross @ right, gross.sum()))
                return float(value) * (abs(float(value)) > error) + 0.0, error
            before = matrix
        return None

    def follow(self, length: float) -> Window:
        report(f"following the residents to t = {self.time + length:.4g}")
        piece = self._last = self._integrated(self.time, length, self._state)
        self.time, self._state, peaks = self.time + length, piece.states[-1], piece.states.max(axis=0)
        self._scales, fluxes = piece.means, self._turnover()[0]
        swing = np.abs([self._rate(*each) for each in zip(*self._sample(32), strict=True)]).max()
        size = max(swing, abs(piece.growth), 1e-5 * fluxes[: self._rare].sum())
        imbalance = abs(piece.changes) / np.maximum(fluxes[self._rare :], abs(piece.changes)).clip(1e-300)
        return Window(piece.growth, size, piece.means, peaks[self._rare :], imbalance)

    def stretch(self, start: float, length: float) -> Stretch:
        time, state, excess = self._last.times[0], self._last.states[0], 0.0
        if self.span:
            time, state = (
                each[self._last.times.searchsorted(time + start, "right") - 1] for each in self._sample()
            )
            if (short := self._last.times[0] + start - time) > 1e-9 * length:
                time, state = time + short, self._integrated(time, short, state).states[-1]
            excess = self._integrated(time, length, state).gain / length - self.growth
        members = {
            name: Members(np.array([each])) for name, each in zip(self._model.species, state, strict=True)
        }
        return Stretch(float(time), length, members, excess)

    def path(self) -> pd.DataFrame:
        times, states = (each[:1500] for each in self._sample())
        return pd.DataFrame({"time": times, "growth": list(map(self._rate, times, states))})

    def _sample(self, most: float = np.inf) -> tuple[Floats, Floats]:
        stride = 1 + int(len(self._last.times) / most)
        return self._last.times[::stride], self._last.states[::stride]

    def _rate(self, time: float, state: Floats) -> float:
        return float(self._system.change(state, time)[: self._rare].sum())

    def _turnover(self) -> tuple[Floats, Floats]:
        """The mean of each species' gains and losses together, and of its density."""
        times, states = self._sample(200)
        fluxes = [
            self._system.noise(state, time).diagonal() for time, state in zip(times, states, strict=True)
        ]
        weights = np.gradient(times) if np.ptp(times) else None
        return np.average(fluxes, 0, weights), np.average(states, 0, weights)

    def _integrated(self, start: float, length: float, first: Floats) -> _Piece:
        rare, size, end, system = self._rare, len(first), start + length, self._system
        scales = np.maximum(self._scales, first[rare:])
        scales = np.where(scales > 0, scales, scales.max(initial=0) or 1)

        def slopes(state: Floats, time: float) -> Floats:
            self._evaluations += 1
            change = system.change(state[:size], time)
            rate = change[:rare].sum() / state[:rare].sum()
            change[:rare] -= rate * state[:rare]
            share = weight((time - start) / length)
            means = np.concatenate([state[rare:size] / length, change[rare:]]).reshape(2, -1) * (
                share / scales
            )
            return np.concatenate([change, (rate, share * rate), means.ravel()])

        # The gain has the rounding of the invader's fastest rates. The mean changes may take any steps.
        rates = system.noise(first, start).diagonal()[:rare].sum()
        errors = np.repeat([max(1e-5 * rates * length, 0.1), 0.1, 1e30], [2, size - rare, size - rare])
        integrator = Integrator(
            slopes,
            lambda _: errors,
            system.logged & (np.arange(size) >= rare) & (first > 0),
            tolerance=1e-10,
            longest=length / 20,
            fastest=np.nanmax(abs(system.jacobian(first, start).diagonal()), initial=0),
        )
        times, states = [start], [np.append(first, np.zeros(len(errors)))]
        try:
            for step in integrator.steps(states[0], self._stops_within(start, end)):
                system.check(step.state[:size], step.clock)
                times.append(step.time)
                states.append(step.state)
                if self._evaluations > _MOST:
                    message = f"the residents take too many steps to follow past t = {step.time:.4g}"
                    raise refusal(self._model, f"there is no long-run growth rate to give: {message}.")
        except Stalled as stall:
            raise failure(self._model, stall) from None
        path, (gain, weighted), means = (
            np.array(states)[:, :size],
            states[-1][size : size + 2],
            states[-1][size + 2 :],
        )
        path[:, :rare] /= path[:, :rare].sum(axis=1, keepdims=True)
        means, changes = means.reshape(2, -1) * scales
        return _Piece(np.array(times), path, gain, weighted / length, means.clip(1e-300), changes / length)

    def _stops_within(self, start: float, end: float) -> list[float]:
        if end > self._stops[-1]:
            self._stops = time_stops(self._model, 4 * end)
        inside = (self._stops > start + 1e-12 * end) & (self._stops < end - 1e-12 * end)
        return [start, *self._stops[inside], end]
