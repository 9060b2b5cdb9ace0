"""Integrates the canonical equation, through branchings and extinctions."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ibm.model import Model
from ibm.numerics.arrays import Floats
from ibm.numerics.integrate import Integrator, Stalled
from ibm.progress import report
from ibm.theory.adaptive.branching import NEAR, branch
from ibm.theory.adaptive.caveats import jump_notes
from ibm.theory.adaptive.community import Community, Residents
from ibm.theory.adaptive.features import FINEST, PIECES, abrupt, barred
from ibm.theory.adaptive.fitness import rough_trait
from ibm.theory.adaptive.flow import CanonicalEquation, at_ends, snapped
from ibm.theory.adaptive.residents import Unsettled, balance, follow, nudged, settle, thinned
from ibm.theory.table import ANALYSES, advice, refusal, require

MORPHS = 24  # of one lineage
STEPS = 50_000


class Stretch(NamedTuple):
    """Some times at which the same morphs live."""

    community: Community
    tags: tuple[int, ...]
    times: Floats
    x: Floats
    n: Floats

    @staticmethod
    def held(residents: Residents, times: Floats) -> Stretch:
        x, n = (np.tile(each, (len(times), 1)) for each in (residents.x, residents.n))
        return Stretch(residents.community, tuple(part.tag for part in residents.parts()), times, x, n)


class Incident(NamedTuple):
    time: float
    kind: str  # "branching", "extinction" or "stop"
    species: str
    text: str


class OrbitEnds(Exception):
    pass


def first_residents(
    model: Model, function: str = "predict", theory: str = "canonical"
) -> tuple[Residents, list[str]]:
    """The equilibrium that the founders reach, and notes on those that it lacks."""
    require(model, function, theory)
    founders = Community.founding(model)
    where = f" ({founders.describe()})" if founders.describe() else ""
    if fault := founders.fault():
        raise refusal(model, f"{fault} at the start{where}. Correct the formula, or change the start.")
    try:
        residents = settle(founders)
    except Unsettled as failure:
        raise refusal(
            model,
            f"{ANALYSES[function, theory].subject} needs residents at a stable equilibrium, and at the "
            f"start{where} they have none: {failure}. Change the start. {advice(model, function, theory)}",
        ) from None
    counts = zip(
        founders.community.lineages, founders.community.counts, residents.community.counts, strict=True
    )
    lost = ", ".join(lineage.name for lineage, before, after in counts if before and not after)
    if not residents.community.evolving_lineages:
        cause = f"there is no coexistence at the start{where}, and {lost} cannot persist" if lost else ""
        raise refusal(
            model,
            f"nothing is left to evolve: {cause or 'no species with a mutating trait has founders'}. "
            "Change the start.",
        )
    return residents, [f"There is no coexistence at the start{where}: {lost} cannot persist."] * bool(lost)


class Orbit:
    """`samples` are at the times asked for, and `steps` at those of the solver, which show every turn."""

    def __init__(
        self,
        residents: Residents,
        times: Floats,
        *,
        most_morphs: float = math.inf,
        steps: int = STEPS,
        rough: bool = False,
    ) -> None:
        self.residents, self.time = residents, 0.0
        self.samples: list[Stretch] = []
        self.steps: list[Stretch] = []
        self.incidents: list[Incident] = []
        self.stopped = False
        self._jumps = bool(jump_notes(residents.community.model))
        self._precision = 1e-6 if rough else 1e-9
        self._pending, self._until, self._most, self._budget = times, float(times[-1]), most_morphs, steps
        self._tags = [
            1 + max([0, *(p.tag for p in residents.parts() if p.lineage is each)])
            for each in residents.community.lineages
        ]
        self._sample(residents, times[0])
        self._accept(0.0, residents)
        try:
            while self.time < self._until and self.residents.community.evolving_lineages:
                self._run()
            self._sample(self.residents, self._until)
            if self.time < self._until:
                self._accept(self._until, self.residents)
        except OrbitEnds as stop:
            self.stopped = True
            where = f"The orbit stops at t = {self.time:.6g} ({self.residents.describe()})"
            self.incidents.append(Incident(self.time, "stop", "", f"{where}: {stop}."))

    def _run(self) -> None:
        """Until the morphs change. Ever shorter steps find a narrow feature, or the equilibrium's loss."""
        community, solver, trouble, resting = self.residents.community, None, math.inf, True
        is_at_end, rough = np.zeros(len(community.evolving), bool), 0
        while self.time < self._until:
            if fault := self.residents.fault():
                raise OrbitEnds(f"{fault} there")
            if resting and self._branch():
                return
            if len(self.steps) % 50 == 1:
                rough = rough + 1 if (label := rough_trait(self.residents)) else 0
                if rough > 2:  # it is caught there, and not just passing
                    raise OrbitEnds(f"fitness is not smooth in {label} there, so it has no gradient")
            if (budget := self._budget - 1) < 0:
                raise OrbitEnds("it has taken as many steps as are allowed. Lower until")
            self._budget = budget
            start = self.residents.x[community.evolving]
            # The speed jumps to zero at the end of a range. A solver would creep up to that for ever.
            ends, was_at_end = snapped(community, start, 2e-6), is_at_end
            is_at_end = at_ends(community, ends)
            if (arrived := is_at_end & ~was_at_end).any():
                start, solver = np.where(arrived, ends, start), None
            if solver is None or self.time >= trouble:
                trouble = trouble if self.time < trouble else math.inf
                flow, longest = CanonicalEquation(self.residents), (trouble - self.time) / 4
                integrator = Integrator(
                    flow,
                    lambda _: 10 * community.step,
                    tolerance=self._precision,
                    longest=longest,
                    is_position=True,
                )
                solver = integrator.steps(start, (self.time, self._until))
            try:
                time, values, _, path = next(solver)
            except Stalled:
                raise OrbitEnds("the selection gradient changes too abruptly there to be followed") from None
            reached = self.residents._replace(x=flow.traits(values[None])[0], n=flow.n)
            move = (abs(values - start) / community.step).max()
            found = None if flow.failed else follow(reached)
            if found and move > FINEST and self._steps_over_feature(path, flow, time, found):
                trouble, solver = time, None
            elif found:
                if self._jumps and move <= FINEST and (label := barred(self.residents, found.x)):
                    raise OrbitEnds(
                        f"the fitness of {label} falls by a jump there, which small steps cannot pass"
                    )
                self._sample_step(path, flow, time, found)
                self._accept(time, found)
                slow = abs(found.x[community.evolving] - start) < NEAR * community.step
                resting = any(
                    each.lineage.evolving and slow[each.evolving].all() for each in community.morphs
                )
            elif move < 1e-6 or time - self.time < 1e-12 * time:
                self._sample(self.residents, time)
                self._resettle(time, self.residents._replace(x=flow.lost_at(reached.x)))
                return
            else:
                trouble, solver = time, None

    def _steps_over_feature(
        self, path: Callable[[Floats], Floats], flow: CanonicalEquation, time: float, end: Residents
    ) -> bool:
        shares = np.linspace(0, 1, PIECES + 1)
        x = flow.traits(path(self.time + shares * (time - self.time)))
        n = self.residents.n + np.outer(shares, end.n - self.residents.n)
        return bool(abrupt(end.community, x[None], n[None]).any())

    def _branch(self) -> bool:
        if len(self.residents.community.morphs) >= self._most or not (
            found := branch(self.residents, self._tags)
        ):
            return False
        split, morph = found
        if self.residents.community.counts[morph.lineage.index] >= MORPHS:
            raise OrbitEnds(f"{morph.lineage.name} would branch past the limit of {MORPHS} morphs")
        where = ", ".join(
            f"{trait.name} = {value * (abs(value) > NEAR * trait.mutation_sd) + 0:.4g}"
            for trait, value in zip(morph.lineage.traits, self.residents.x[morph.traits], strict=True)
        )
        text = f"At t = {self.time:.6g}, {morph.lineage.name} branches at {where}."
        self.incidents.append(Incident(self.time, "branching", morph.lineage.name, text))
        self._tags[morph.lineage.index] += 1
        self._accept(self.time, split)
        return True

    def _resettle(self, time: float, residents: Residents) -> None:
        parts = list(residents.parts())
        try:
            # The nudge takes the densities off an equilibrium that has only just turned unstable.
            found = thinned(residents) or settle(residents._replace(n=nudged(residents)))
        except Unsettled as failure:
            raise OrbitEnds(f"beyond this the residents have no stable equilibrium ({failure})") from None
        left = {(part.lineage, part.tag) for part in found.parts()}
        for part in parts:
            if (part.lineage, part.tag) not in left:
                name = part.lineage.name
                who = f"morph {part.tag} of {name}" if found.community.counts[part.lineage.index] else name
                self.incidents.append(
                    Incident(time, "extinction", name, f"At t = {time:.6g}, {who} dies out.")
                )
        self._accept(time, found)
        if len(left) == len(parts) and (label := rough_trait(found)):
            raise OrbitEnds(f"fitness is not smooth in {label} there, so it has no gradient")

    def _accept(self, time: float, residents: Residents) -> None:
        self.time, self.residents = time, residents
        report(f"t = {time:.4g}", time / self._until)
        self.steps.append(Stretch.held(residents, np.array([time])))

    def _due(self, time: float) -> Floats:
        due, self._pending = np.split(self._pending, [np.searchsorted(self._pending, time, side="right")])
        return due

    def _sample(self, residents: Residents, time: float) -> None:
        if len(due := self._due(time)):
            self.samples.append(Stretch.held(residents, due))

    def _sample_step(
        self, path: Callable[[Floats], Floats], flow: CanonicalEquation, time: float, end: Residents
    ) -> None:
        if len(due := self._due(time)):
            x, share = flow.traits(path(due)), ((due - self.time) / (time - self.time))[:, None]
            n = balance(end.community, x, (1 - share) * self.residents.n + share * end.n)
            self.samples.append(Stretch.held(end, due)._replace(x=x, n=n))
