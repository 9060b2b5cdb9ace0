"""The equations of a model whose individuals differ by species alone: their drift and their noise."""

from abc import ABC, abstractmethod

import numpy as np

from ibm.model import Model
from ibm.model.operators import constant_value
from ibm.numerics.arrays import Floats
from ibm.theory.mean_field.scalars import ScalarFormula
from ibm.theory.validity import invalid_value


class Densities(ABC):
    """NumPy's warnings are the caller's to silence."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.names = tuple(model.species)
        self.start = np.array([each.count / model.system_size for each in model.species.values()])

    @abstractmethod
    def change(self, densities: Floats, time: float = 0) -> Floats:
        """The derivative; in discrete time, the change over one step."""

    @abstractmethod
    def jacobian(self, densities: Floats, time: float = 0) -> Floats:
        """Of `change`."""

    @abstractmethod
    def noise(self, densities: Floats, time: float = 0) -> Floats:
        """The covariance that chance adds in a unit of time, times the system size."""

    @abstractmethod
    def check(self, densities: Floats, time: float | None) -> None:
        """Raises if a formula is invalid for living individuals. No time stands for an equilibrium."""

    def _refuse(
        self, formula: ScalarFormula, kind: str, value: float, densities: Floats, time: float | None
    ) -> Exception:
        state = [f"{name} = {each:.6g}" for name, each in zip(self.names[:8], densities, strict=False)]
        return invalid_value(formula.place, kind, value, time, f"at the densities {', '.join(state)}")


class Network(Densities):
    """In continuous time. An event's flux is its rate times the densities of its participants."""

    def __init__(self, model: Model, softness: float = 0) -> None:
        super().__init__(model)
        events, size = model.events, len(self.names)
        index: dict[str | None, int] = {None: size} | {name: i for i, name in enumerate(self.names)}
        self._rates = [ScalarFormula(model, e.rate, e.actor, e.partner, softness) for e in events]
        self._participants = np.array([[index[e.actor], index[e.partner]] for e in events], int).reshape(
            -1, 2
        )
        self._certain = np.zeros((size, len(events)))  # what each event always does
        self._chances: list[ScalarFormula] = []
        batches = []
        for column, event in enumerate(events):
            for participant in event.removes:
                self._certain[index[event.species_of(participant)], column] -= 1
            if event.becomes:
                self._certain[index[event.actor], column] -= 1
                self._certain[index[event.becomes], column] += 1
            for each in event.additions:
                if constant_value(each.probability.expression) == 1:
                    self._certain[index[each.species], column] += each.count
                else:
                    chance = ScalarFormula(model, each.probability, event.actor, event.partner, softness)
                    self._chances.append(chance)
                    batches.append((column, index[each.species], each.count))
        self._event_of, species, counts = np.array(batches, int).reshape(-1, 3).T
        self._batches = np.eye(size)[:, species] * counts  # what each uncertain addition would bring
        self._largest_rate = 0.0
        moved = self._certain != 0
        moved[species, self._event_of] = True
        takes_part = (self._participants == np.arange(size)[:, None, None]).any(axis=2)
        # Species that change only through their own members' events, so that they have a rate per head.
        self.self_renewing = np.asarray((takes_part | ~moved).all(axis=1))

    def change(self, densities: Floats, time: float = 0) -> Floats:
        fluxes = self._fluxes(densities, time)
        change = self._certain @ fluxes
        if self._chances:
            change += self._batches @ (_finite(self._chances, densities, time) * fluxes[self._event_of])
        return change

    def jacobian(self, densities: Floats, time: float = 0) -> Floats:
        size, rates = len(densities), _finite(self._rates, densities, time)
        actors, partners = np.append(densities, 1.0)[self._participants].T
        slopes = np.zeros((len(rates), size + 1))  # of each flux
        for row in np.flatnonzero(encounters := actors * partners):
            slopes[row, :size] = self._rates[row].gradient(densities, time) * encounters[row]
        for column, other in zip(self._participants.T, (partners, actors), strict=True):
            slopes[np.arange(len(rates)), column] += rates * other
        jacobian = self._jumps(_finite(self._chances, densities, time)) @ slopes[:, :size]
        for chance, batch, flux in zip(
            self._chances, self._batches.T, (rates * encounters)[self._event_of], strict=True
        ):
            if flux:
                jacobian += flux * np.outer(batch, chance.gradient(densities, time))
        return jacobian

    def noise(self, densities: Floats, time: float = 0) -> Floats:
        fluxes, chances = self._fluxes(densities, time), _finite(self._chances, densities, time)
        jumps, luck = self._jumps(chances), chances * (1 - chances) * fluxes[self._event_of]
        return np.asarray((jumps * fluxes) @ jumps.T + (self._batches * luck) @ self._batches.T)

    def check(self, densities: Floats, time: float | None) -> None:
        alive = (np.append(densities, 1.0)[self._participants] > 0).all(axis=1)
        rates = np.where(alive, _values(self._rates, densities, time or 0), 0)
        self._largest_rate = max(self._largest_rate, rates.max(initial=0, where=np.isfinite(rates)))
        # A rate such as 1 - N nears zero, and the solver's own error may carry it just past.
        for row in np.flatnonzero(~(rates >= -1e-8 * self._largest_rate - 1e-15) | np.isinf(rates)):
            raise self._refuse(self._rates[row], "rate", rates[row], densities, time)
        for chance, event in zip(self._chances, self._event_of, strict=True):
            if rates[event] > 0 and not -1e-8 <= (value := chance.value(densities, time or 0)) <= 1 + 1e-8:
                raise self._refuse(chance, "probability", value, densities, time)

    def _fluxes(self, densities: Floats, time: float) -> Floats:
        actors, partners = np.concatenate((densities, (1.0,)))[self._participants].T
        return np.asarray(_finite(self._rates, densities, time) * actors * partners)

    def _jumps(self, chances: Floats) -> Floats:
        """The mean effect of each event on each species."""
        jumps = self._certain.copy()
        np.add.at(jumps.T, self._event_of, (self._batches * chances).T)
        return jumps


class Generations(Densities):
    """In discrete time, without a random environment."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._survival, self._fecundity = (
            [ScalarFormula(model, getattr(each, key), name) for name, each in model.species.items()]
            for key in ("survival", "fecundity")
        )

    def change(self, densities: Floats, time: float = 0) -> Floats:
        survivors, young = self._outputs(densities, time)
        if self.model.lottery:
            young = (1 - survivors.sum()) * _shares(young)
        return survivors + young - densities

    def jacobian(self, densities: Floats, time: float = 0) -> Floats:
        stay, join = (
            np.diag(_finite(formulas, densities, time))
            + [
                n * each.gradient(densities, time) if n else 0 * densities
                for n, each in zip(densities, formulas, strict=True)
            ]
            for formulas in (self._survival, self._fecundity)
        )
        if self.model.lottery:
            survivors, young = self._outputs(densities, time)
            shares = _shares(young)
            of_shares = (join - np.outer(shares, join.sum(axis=0))) / (young.sum() or np.inf)
            join = (1 - survivors.sum()) * of_shares - np.outer(shares, stay.sum(axis=0))
        return np.asarray(stay + join - np.eye(len(densities)))

    def noise(self, densities: Floats, time: float = 0) -> Floats:
        survivors, young = self._outputs(densities, time)
        deaths = np.diag(survivors * (1 - _finite(self._survival, densities, time)))
        if not self.model.lottery:
            return deaths + np.diag(young)
        shares = _shares(young)
        refilled = np.eye(len(shares)) - shares[:, None]  # each survivor takes a site from the draw
        draws = (1 - survivors.sum()) * (np.diag(shares) - np.outer(shares, shares))
        return np.asarray(refilled @ deaths @ refilled.T + draws)

    def check(self, densities: Floats, time: float | None) -> None:
        for formulas, kind, most in ((self._survival, "probability", 1), (self._fecundity, "rate", 1e308)):
            for formula, density in zip(formulas, densities, strict=True):
                if (
                    density > 0
                    and not -1e-12 <= (value := formula.value(densities, time or 0)) <= most + 1e-12
                ):
                    raise self._refuse(formula, kind, value, densities, time)

    def _outputs(self, densities: Floats, time: float) -> tuple[Floats, Floats]:
        survival, fecundity = (_finite(each, densities, time) for each in (self._survival, self._fecundity))
        return survival * densities, fecundity * densities


def _shares(amounts: Floats) -> Floats:
    return amounts / (amounts.sum() or np.inf)


def _values(formulas: list[ScalarFormula], densities: Floats, time: float) -> Floats:
    return np.array([each.value(densities, time) for each in formulas], float)


def _finite(formulas: list[ScalarFormula], densities: Floats, time: float) -> Floats:
    """Zero stands in for NaN and infinity. They count only for the living, where `check` tells."""
    values = _values(formulas, densities, time)
    return values if np.isfinite(values.sum()) else np.nan_to_num(values, posinf=0, neginf=0)
