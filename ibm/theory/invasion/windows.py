"""Follows the residents through a stretch of time, with the growth of an invader that stays rare."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from ibm.numerics.arrays import Floats
from ibm.theory.adaptive.scope import refusal
from ibm.theory.invasion.rarity import Rarity
from ibm.theory.mean_field.landmarks import time_stops

_MOST_EVALUATIONS = 200_000


@dataclass(frozen=True)
class Window:
    """A stretch of the orbit, at the solver's steps."""

    times: Floats
    residents: Floats  # [time, density]
    shares: Floats  # [time, stage]
    gain: float  # in the log of the invader's number
    growth: float  # the weighted means
    means: Floats


class Orbit:
    def __init__(self, rarity: Rarity) -> None:
        community, self.start = rarity.founders.community, rarity.founders.n[~rarity.rare]
        self.rarity, self.model, self.scale = rarity, community.model, community.ecology.density_scale
        alone = community.same_morph.sum(axis=0) == 1
        # In logarithms, a density can fall through any trough and recover.
        self.logged = (community.mortal & alone)[~rarity.rare] & (self.start > 0)
        self.evaluations = 0

    def follow(self, start: float, end: float, residents: Floats, shares: Floats) -> Window:
        from scipy.integrate import solve_ivp

        size, stages, logged = len(residents), len(shares), self.logged

        def densities(values: Floats) -> Floats:
            return np.where(logged, np.exp(values.clip(-300, 300)), np.maximum(values, 0))

        def slopes(time: float, state: Floats, earliest: float, latest: float) -> Floats:
            n, u = densities(state[:size]), state[size : size + stages]
            change, growth = self.rarity.slopes(min(max(time, earliest), latest), n, u)
            rate = growth.sum() / u.sum()
            self._check(time, n, np.append(change, rate))
            weight = 3.2 * np.sin(np.pi * (time - start) / (end - start)) ** 6 / (end - start)
            change = change / np.where(logged, n, 1)
            return np.concatenate([change, growth - rate * u, [rate, weight * rate], weight * n / self.scale])

        first = np.where(logged, np.log(np.maximum(residents, 1e-300)), residents)
        times, states = [np.array([start])], [np.concatenate([first, shares, np.zeros(size + 2)])[None]]
        tolerance = np.append(np.where(logged, 1e-9, 1e-15 * self.scale), np.full(stages + size + 2, 1e-10))
        stops = time_stops(self.model, end)
        stiffness = abs(self.rarity.response(start, residents, shares).diagonal()).max()
        for a, b in pairwise([start, *stops[stops > start + 1e-12 * end]]):
            inside = (a + 2e-13 * end, b - 2e-13 * end)  # a jump at either end belongs to the neighbour
            options: dict[str, Any] = {"method": "LSODA", "rtol": 1e-9, "atol": tolerance, "args": inside}
            options["max_step"] = (end - start) / 20
            # LSODA copes with stiffness, but is slow to start, so brief stretches go to a Runge–Kutta method.
            if stiffness * (b - a) < 30:
                options |= {"method": "DOP853", "first_step": min(b - a, (end - start) / 20) * (1 - 1e-9)}
            path = solve_ivp(slopes, (a, b), states[-1][-1], **options)
            if not path.success:
                raise refusal(self.model, f"the residents cannot be followed past t = {path.t[-1]:.6g}.")
            times.append(path.t[1:])
            states.append(path.y.T[1:])
        values, shares, totals, means = np.split(np.vstack(states), np.cumsum([size, stages, 2]), axis=1)
        shares = np.maximum(shares, 0) / np.maximum(shares, 0).sum(axis=1, keepdims=True)
        return Window(
            np.concatenate(times),
            densities(values),
            shares,
            totals[-1, 0],
            totals[-1, 1],
            means[-1] * self.scale,
        )

    def pace(self, time: float, residents: Floats, shares: Floats) -> float:
        """The events in a unit of time that change the number of invaders, for each of them."""
        community, x, n, _ = self.rarity.mixed(residents, 1e-9 * self.scale * shares)
        total = 0.0
        for lineage in community.lineages:
            program = community.programs.of[lineage.index].variance
            rare = community.of_lineage("n", lineage, (self.rarity.rare * n)[None])
            rates = community.evaluate(program, x[None], n[None], z=np.ones(rare.shape), t=time)[0][0]
            total += float((rates * rare).sum()) / (1e-9 * self.scale)
        return total

    def _check(self, time: float, n: Floats, slopes: Floats) -> None:
        self.evaluations += 1
        if n.max(initial=0) > 1e30 * self.scale:
            problem = f"the residents grow without bound by t = {time:.4g}. Add something that limits them"
        elif not np.isfinite(slopes).all():
            problem = (
                f"a rate is infinite or not a number at t = {time:.4g}. Check the formulas at zero density"
            )
        elif self.evaluations > _MOST_EVALUATIONS:
            problem = f"the residents take too many steps to follow past t = {time:.4g}. Lower burn_in"
        else:
            return
        raise refusal(self.model, f"there is no long-run growth rate to give: {problem}.")
