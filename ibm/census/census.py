"""A census: positive counts at distinct times, in order."""

from dataclasses import dataclass, field

from ibm.numerics.arrays import Floats


@dataclass(frozen=True)
class CountSeries:
    times: Floats
    counts: Floats
    time_name: str
    count_name: str
    unit: str  # in words, to follow "per"
    notes: tuple[str, ...]
    columns: dict[str, list[str]] = field(default_factory=dict)  # that were used
    lines: tuple[int, ...] = ()  # of the file, that were used
    origin: str = ""  # the same, in a sentence
