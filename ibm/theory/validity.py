"""What stops a theory's solver: invalid rates, explosions and stalls."""

from collections.abc import Iterator

import numpy as np

from ibm.errors import SimulationError
from ibm.model import Model
from ibm.model.parts import Formula
from ibm.model.place import Place
from ibm.theory.atoms import Community

LARGEST_DENSITY = 1e290
# Tails reach every trait value, so a formula may be invalid for this share of a species.
NEGLIGIBLE_SHARE = 1e-6
_WINDOW = 4000  # steps over which a solver's pace is judged


class Stalled(SimulationError):
    pass


class Progress:
    """Stops a solver that, at its present pace, would need more than `limit` steps."""

    def __init__(self, model: Model, until: float, limit: int) -> None:
        self._model, self._until, self._limit = model, until, limit
        self._steps, self._mark = 0, 0.0

    def step(self, time: float) -> None:
        self._steps += 1
        if self._steps % _WINDOW == 0:
            if (time - self._mark) * self._limit < _WINDOW * (self._until - time):
                raise self.stalled(time)
            self._mark = time

    def stalled(self, time: float) -> Stalled:
        return Stalled(
            self._model.place.describe(
                f"the mean-field equations cannot be followed past t = {time:.6g} within {self._limit:,} "
                "steps. A rate explodes there, flips back and forth at a threshold, or is very fast for so "
                "long a run. Lower until, or smooth the rate."
            )
        )


def blow_up(model: Model, species: str, time: float) -> SimulationError:
    return SimulationError(
        model.place.describe(
            f"in the mean field, the density of '{species}' grows without bound by t = {time:.6g}. "
            "Lower until, or add something that limits its growth."
        )
    )


def invalid_value(place: Place, kind: str, value: float, time: float | None, where: str) -> SimulationError:
    when = "at the equilibrium" if time is None else f"at t = {time:.6g}"
    rule = "lie between 0 and 1" if kind == "probability" else "be finite and not negative"
    shown = "NaN" if np.isnan(value) else f"{value:.6g}"
    advice = " To cut it off at zero, write max(0, …)." if value < 0 else ""
    return SimulationError(
        place.describe(f"{when} in the mean field, this {kind} is {shown} {where}. It must {rule}.{advice}")
    )


def invalid_shares(
    model: Model, community: Community, time: float | None, slack: float = 0
) -> dict[str, float]:
    """For each key, the negligible share of individuals for which it is invalid. A larger share is an error.

    A rate may fall `slack` below zero, for the solver's own error.
    """
    shares = {}
    for formula, kind, rate, names in _formulas(model):
        cast = [community.points[name] for name in names]
        values = community.compact(formula.expression, *cast)
        low, high = (-slack, 1e308) if kind == "rate" else (-1e-6, 1 + 1e-6)
        if values.min() >= low and values.max() <= high:
            continue
        invalid = ~((values >= low) & (values <= high))
        if rate:
            invalid = invalid & (community.compact(rate.expression, *cast) > 0)
        affected, first = invalid.astype(float), 0
        for name in names:
            weights = np.asarray(community.weights[name])
            idle = tuple(axis for axis in range(weights.ndim) if invalid.shape[first + axis] == 1)
            marginal = weights.sum(idle, keepdims=True) / (weights.sum() or np.inf)
            first += weights.ndim
            affected = affected * marginal.reshape(marginal.shape + (1,) * (invalid.ndim - first))
        share = shares[formula.place.key] = float(affected.sum())
        if share > NEGLIGIBLE_SHARE:
            worst = np.unravel_index(np.argmax(affected), affected.shape)
            value = float(np.broadcast_to(values, affected.shape)[worst])
            raise invalid_value(formula.place, kind, value, time, _whom(community, names, affected, share))
    return shares


def _whom(community: Community, names: list[str], affected: np.ndarray, share: float) -> str:
    if not names:
        return "for the inflow"
    worst, described = list(np.unravel_index(np.argmax(affected), affected.shape)), []
    lengths = list(affected.shape)
    for name in names:
        points, weights = community.points[name], np.asarray(community.weights[name])
        commonest = np.unravel_index(np.argmax(weights), weights.shape)
        at = tuple(worst[i] if lengths[i] > 1 else commonest[i] for i in range(weights.ndim))
        del worst[: weights.ndim], lengths[: weights.ndim]
        traits = [
            f"{key} = {np.broadcast_to(each, points.shape)[at]:.4g}" for key, each in points.traits.items()
        ]
        described.append(f"'{name}'" + f" with {', '.join(traits)}" * bool(traits))
    return f"for {' meeting '.join(described)} (a share of {share:.2g} has such a value)"


def _formulas(model: Model) -> Iterator[tuple[Formula, str, Formula | None, list[str]]]:
    """Each formula, its kind, the rate without which it does not count, and whose it is."""
    for name, species in model.species.items():
        if species.survival and species.fecundity:
            yield species.survival, "probability", None, [name]
            yield species.fecundity, "rate", None, [name]
    for event in model.events:
        names = [name for name in (event.actor, event.partner) if name]
        yield event.rate, "rate", None, names
        for addition in event.additions:
            yield addition.probability, "probability", event.rate, names
