"""The errors that users meet, and the wording that they share."""

from collections.abc import Iterable
from difflib import get_close_matches


class ModelError(ValueError):
    """Bad input: a model, an argument or a data file. The message gives the place, the cause and the fix."""


class NotApplicable(ModelError):
    """This theory cannot describe this model. The message says why, and what can."""


class SimulationError(RuntimeError):
    """A run that cannot go on, such as one that meets a negative rate."""


def shown(value: object) -> str:
    """A user's value, on one short line."""
    if isinstance(value, int) and not isinstance(value, bool):
        return f"{value:,}" if abs(value) < 10**30 else "a number of over 30 digits"
    try:
        return " ".join(f"{value!r:.60}".splitlines())
    except (ValueError, RecursionError):  # it holds too long a number, or is nested too deeply
        return f"this {type(value).__name__}"


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    names = list(dict.fromkeys(known))
    by_lower_case = {each.lower(): each for each in names}
    if close := get_close_matches(name[:100].lower(), by_lower_case, n=1):
        return f"Did you mean '{by_lower_case[close[0]]}'?"
    if not names:
        return "There are none to choose from."
    return f"Choose from: {', '.join(names[:20])}{', …' if len(names) > 20 else ''}."
