"""Formulas and events when each species is a weighted set of points: a grid, morphs or quadrature nodes.

    fish = Points({"x": np.array([-1.0, 1.0])})
    community = Community({"fish": fish}, {"fish": np.array([0.3, 0.2])})
    community.value(formula.expression, Points({"x": mutants}))   # what any individual would meet
    community.rates(event).actor                                  # for each of the actor's own points

Nothing is checked here: a value may be negative or NaN. See `validity`.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ibm.model.expressions import Expression, Role
from ibm.model.parts import Event
from ibm.numerics.arrays import Floats
from ibm.theory import plans
from ibm.theory.plans import Points, Scene

__all__ = ["Community", "EventRates", "Points"]


class EventRates(NamedTuple):
    """Rates for one individual at each point. Times the weights, they are fluxes of density."""

    actor: Floats  # of being the actor; for an inflow, the one flux
    partner: Floats | None  # of being the partner
    # Newcomers for each of the event's additions, by the parent's point, or without a parent by the actor's.
    additions: tuple[Floats, ...]


@dataclass(frozen=True)
class Community:
    """Every species' points, and the density at each, in the points' shape."""

    points: Mapping[str, Points]
    weights: Mapping[str, Floats]
    time: float = 0.0
    weather: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        self.__dict__["_scene"] = Scene(self.points, self.weights, self.time, self.weather or {}, {}, {})

    @property
    def scene(self) -> Scene:
        scene: Scene = self.__dict__["_scene"]
        return scene

    def reweighted(
        self, weights: Mapping[str, Floats], time: float = 0.0, weather: Mapping[str, float] | None = None
    ) -> Community:
        """The same points at another moment. Whatever depends on traits alone is not computed again."""
        community = Community(self.points, weights, time, weather)
        community.scene.lasting = self.scene.lasting
        return community

    def value(
        self, expression: Expression, actor: Points | None = None, partner: Points | None = None
    ) -> Floats:
        """The value for each actor, or each pair, in the shape actor.shape + partner.shape (read-only).

        They need not be points of the community, and do not count in its sums.
        """
        shape = (actor.shape if actor else ()) + (partner.shape if partner else ())
        return np.broadcast_to(self.compact(expression, actor, partner), shape)

    def compact(
        self, expression: Expression, actor: Points | None = None, partner: Points | None = None
    ) -> Floats:
        """The same, with length 1 along the axes that it does not depend on."""
        with np.errstate(all="ignore"):
            value = np.asarray(plans.plan(expression)(self.scene, (actor, partner, None)))
        lengths = value.shape or (1,) * 6
        own, theirs = (len(each.shape) if each else 0 for each in (actor, partner))
        return value.reshape(lengths[:own] + lengths[2 : 2 + theirs])

    def rates(self, event: Event, actor: Points | None = None, partner: Points | None = None) -> EventRates:
        """The rates of individuals at `actor` and `partner` (by default the species' own points), each
        among the community's members."""
        at = {
            "actor": actor or (self.points[event.actor] if event.actor else Points({})),
            "partner": partner or (self.points[event.partner] if event.partner else Points({})),
        }

        def rate(participant: str, addition: int | None = None) -> Floats:
            points = at[participant]
            with np.errstate(all="ignore"):
                return np.broadcast_to(self.lean_rate(event, participant, points, addition), points.shape)

        return EventRates(
            rate("actor"),
            rate("partner") if event.partner else None,
            tuple(each.count * rate(each.parent or "actor", i) for i, each in enumerate(event.additions)),
        )

    def lean_rate(
        self, event: Event, participant: str, points: Points | None, addition: int | None = None
    ) -> Floats:
        """One participant's rate, times an addition's probability if given, for use in a solver's loop.

        It has length 1 along the axes that it does not depend on, and NumPy's warnings are the caller's.
        """
        role: Role = "self" if participant == "actor" else "partner"
        cast = (points, None, None) if role == "self" else (None, points, None)
        value = plans.event_plan(event, role, addition)(self.scene, cast)
        if not value.ndim or points is None:
            return value
        first = plans.FIRST_AXIS[role]
        return value.reshape(value.shape[first : first + len(points.shape)])
