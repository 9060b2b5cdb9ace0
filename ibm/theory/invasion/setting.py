"""The scene of an invasion: who is rare, who is resident, and what history has left of them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from ibm.model import Model
from ibm.model.expressions import Expression, Number, Operation, Time
from ibm.model.morphs import Morphs
from ibm.model.rewrites import involved, later, rewritten, substituted
from ibm.model.structure import Feature
from ibm.theory.invasion.lifetimes import lifetimes
from ibm.theory.invasion.rarity import LimitModel, Rarity, rarity
from ibm.theory.invasion.residents import after_history, at_rest
from ibm.theory.invasion.trends import Calendar, calendar

_HISTORY_STEPS, _HISTORY_LIFETIMES = 4096, 500  # for which structured residents can be followed through it


@dataclass(frozen=True)
class Setting:
    """A solver follows `model` from its founders at its own time 0, and measures after `start`."""

    morphs: Morphs
    split: Rarity
    model: LimitModel  # in the limit of rarity, with its trends at their ends from `start` on
    calendar: Calendar
    start: float
    origin: float  # the time, in the model as written, at which the solver's clock starts
    at_rest: bool  # the residents start at a stable equilibrium
    lost: tuple[str, ...]  # residents that are known to die out, and were left out

    @property
    def notes(self) -> list[str]:
        reached, dates = self.origin + self.start, self.calendar
        notes = ["Trends in t are taken at their ends."] * bool(dates.ends and dates.settled)
        if reached < dates.history:
            notes.append(
                f"The residents were followed through the trends only to t = {reached:.4g}. That matters if "
                "they have several attractors."
            )
        return notes

    def as_written(self, model: Model, time: float) -> Model:
        """The user's formulas from that time of the solver's, with a leap to where the trends are over."""
        leap = self.calendar.recurrence(self.calendar.settled - self.origin - self.start)
        clock: Expression = Operation("+", (Time(), Number(self.origin + time + leap * (time >= self.start))))
        if time < self.start:
            is_due = Operation(">=", (Time(), Number(self.start - time)))
            clock = Operation("+", (clock, Operation("*", (is_due, Number(leap)))))

        def timed(node: Expression) -> Expression:
            return clock if node == Time() else node

        return (
            rewritten(model, lambda each, _: substituted(each, timed)) if model.has(Feature.TIME) else model
        )


def setting(morphs: Morphs) -> Setting:
    split = rarity(morphs)
    dates = calendar(split)
    if not _are_plain(split):
        longest = _HISTORY_STEPS if dates.discrete else _HISTORY_LIFETIMES * _shortest_lifetime(split.model)
        start = dates.settled if dates.endless else min(dates.history, longest)
        return Setting(
            morphs, split, dates.eventual(split.model, start, split.rare), dates, start, 0, False, ()
        )
    residents, origin, rests = split.model.part(split.residents), 0.0, not split.residents
    densities = {name: each.count / residents.system_size for name, each in residents.species.items()}
    if dates.history:
        densities, origin = after_history(residents, dates.history, min(dates.periods, default=float("inf")))
    residents = dates.eventual(residents).starting_from(densities)
    if split.residents and not residents.has(Feature.TIME):
        densities, rests = at_rest(residents)
    if lost := tuple(name for name, each in densities.items() if not each and rests):
        split = rarity(replace(morphs, model=with_densities(morphs.model, densities)), lost)
        dates = replace(calendar(split), history=dates.history)
    if rests and not dates.endless:  # the seasons' phase is then of no account, and a late clock is coarse
        origin, dates = 0, replace(dates, history=0)
    model = dates.eventual(split.model).starting_from(densities)
    model = model.with_formulas(lambda each, _: later(each.expression, origin)) if origin else model
    model = model.changing_only(split.rare) if rests and not model.discrete else model
    start = max(dates.settled - origin, 0) if dates.endless else 0
    return Setting(morphs, split, model, dates, start, origin, rests, lost)


def with_densities(model: Model, densities: Mapping[str, float]) -> Model:
    """With whole individuals, and at least one of any that are present."""
    counts = {name: max(int(each * model.system_size), int(each > 0)) for name, each in densities.items()}
    species = {
        name: replace(each, count=counts.get(name, each.count)) for name, each in model.species.items()
    }
    return replace(model, species=species)


def _are_plain(split: Rarity) -> bool:
    """Whether the residents are densities alone, which can be followed by themselves."""
    if any(involved(each) & {*split.rare} for each in split.model.changing_only(split.residents).transitions):
        return False  # they read a mean over the invaders, or the like
    return not split.model.part(split.residents).has(Feature.VARIATION, Feature.AGE, Feature.ENVIRONMENT)


def _shortest_lifetime(model: Model) -> float:
    return min(lifetimes(model).values(), default=float("inf"))
