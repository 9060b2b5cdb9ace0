"""Follows the residents through a stretch of time, with the growth of an invader that stays rare."""

from dataclasses import dataclass

import numpy as np

from ibm.numerics.arrays import Floats
from ibm.numerics.integrate import Integrator, Stalled
from ibm.theory.invasion.rarity import Rarity
from ibm.theory.rates.breakpoints import time_stops
from ibm.theory.table import refusal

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


class ResidentOrbit:
    def __init__(self, rarity: Rarity) -> None:
        community, self.start = rarity.founders.community, rarity.founders.n[~rarity.rare]
        self.rarity, self.model, self.scale = rarity, community.model, community.ecology.density_scale
        alone = community.same_morph.sum(axis=0) == 1
        # In logarithms, a density can fall through any trough and recover.
        self.logged = (community.mortal & alone)[~rarity.rare] & (self.start > 0)
        self.evaluations = 0

    def follow(self, start: float, end: float, residents: Floats, shares: Floats) -> Window:
        size, stages = len(residents), len(shares)

        def slopes(state: Floats, time: float) -> Floats:
            n, u = state[:size], state[size : size + stages]
            change, growth = self.rarity.slopes(time, n, u)
            rate = growth.sum() / u.sum()
            self._check(time, n, np.append(change, rate))
            weight = 3.2 * np.sin(np.pi * (time - start) / (end - start)) ** 6 / (end - start)
            return np.concatenate([change, growth - rate * u, [rate, weight * rate], weight * n / self.scale])

        integrator = Integrator(
            slopes,
            lambda _: np.full(stages + 2 + size, 0.1),
            self.logged,
            tolerance=1e-9,
            least=self.scale,
            longest=(end - start) / 20,
            fastest=abs(self.rarity.response(start, residents, shares).diagonal()).max(),
        )
        stops, first = time_stops(self.model, end), np.concatenate([residents, shares, np.zeros(2 + size)])
        try:
            with np.errstate(all="ignore"):
                steps = integrator.steps(first, [start, *stops[stops > start + 1e-12 * end]])
                times, states = zip((start, first), *(step[:2] for step in steps), strict=True)
        except Stalled as stall:
            raise refusal(
                self.model, f"the residents cannot be followed past t = {stall.time:.6g}."
            ) from None
        residents, shares, totals, means = np.hsplit(np.array(states), np.cumsum([size, stages, 2]))
        shares = np.maximum(shares, 0) / np.maximum(shares, 0).sum(axis=1, keepdims=True)
        return Window(
            np.array(times), residents, shares, totals[-1, 0], totals[-1, 1], means[-1] * self.scale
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
