"""Finds where the data end, and totals, statistics and footnotes begin."""

import re
from collections import Counter
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from ibm.tables.cells import Cell, Row, plain
from ibm.tables.numbers import parse_number
from ibm.tables.values import is_value

_TOTAL = re.compile(r"(grand )?(totals?|sum|mean|average|gesamt|summe)\b", re.IGNORECASE)
_STATISTICS: dict[str, Callable[[list[float]], Any]] = {
    "(?:sub)?totals?|sum|gesamt|summe|somme|suma": np.sum,
    "means?|average|avg|mittel(?:wert)?|durchschnitt|moyenne|media|promedio": np.mean,
    "median": np.median,
    r"s\.?d|st(?:d|andard)?\.? ?dev(?:iation)?|std|stabw|écart.type": lambda values: np.std(values, ddof=1),
    "var(?:iance)?": lambda values: np.var(values, ddof=1),
    "min(?:imum)?": np.min,
    "max(?:imum)?": np.max,
}
_OTHERS = r"s\.?e\.?m?|st(?:d|andard)?\.? ?err(?:or)?|cv|range|n|count|normal|overall|all|trend|change"
_SUMMARY = re.compile(rf"\b(?:{'|'.join(_STATISTICS)}|{_OTHERS})\b(?!/)", re.IGNORECASE)


def is_total(cell: Cell) -> bool:
    return bool(_TOTAL.match(plain(cell)))


def is_summary(cell: Cell) -> bool:
    """Whether the cell might label a statistic. So might a name: Max, or a species n."""
    return bool(_SUMMARY.match(plain(cell)) or is_total(cell))


def end_of_data(rows: list[Row], least: int, columns: list[int], labels: Collection[str]) -> int:
    """`columns` hold values. The first `least` rows are data, and so is any that holds one of `labels`."""
    firsts = Counter(row.first for row in rows)

    def end_before(is_footer: Callable[[Row], bool]) -> int:
        end = len(rows)
        while end > least and not rows[end - 1].holds(labels) and is_footer(rows[end - 1]):
            end -= 1
        return end

    def certain(row: Row) -> bool:
        return is_total(row.first) or _in_place_of_value(row, columns) or _is_footnote(row, columns)

    def labelled(row: Row) -> bool:
        """A name that stands in other rows too is that of a site or an observer."""
        return is_summary(row.first) and firsts[row.first] == 1

    end = end_before(lambda row: certain(row) or labelled(row))
    doubtful = filter(labelled, rows[end:])
    return end if any(_sums_up(row, rows[:end], columns) for row in doubtful) else end_before(certain)


def _in_place_of_value(row: Row, columns: list[int]) -> bool:
    texts = [plain(row.cell(at)) for at in columns if not is_value(row.cell(at))]
    if row.filled[0] in columns and is_value(row.first):  # 2004,max 30 is a count, though a bad one
        return any(_SUMMARY.fullmatch(text) for text in texts) and not re.fullmatch(
            r"\d{1,4}", plain(row.first)
        )
    return row.filled[0] in columns and bool(_SUMMARY.search(plain(row.first)) or plain(row.first)[-1] == ":")


def _is_footnote(row: Row, columns: list[int]) -> bool:
    """A last row of mistyped values is not one: it must be refused, not dropped."""
    texts = [plain(row.cell(index)) for index in columns]
    mistyped = all(len(text) < 13 and re.search(r"\d", text) and ":" not in text for text in texts)
    starts_as_value = re.match(r"[-+]?[\d=#]", plain(row.first))
    return not (mistyped or starts_as_value or any(is_value(row.cell(at)) for at in columns))


def _sums_up(row: Row, data: list[Row], columns: list[int]) -> bool:
    """Whether the row stands out from the data by its shape, or holds the statistic that it names."""
    if all(each.cell(row.filled[0]) == "" for each in data):
        return True
    if any(row.cell(at) == "" and all(each.cell(at) != "" for each in data) for at in columns):
        return True
    named = [each for name, each in _STATISTICS.items() if re.match(rf"(?i)(?:{name})\b", plain(row.first))]
    for at in columns:
        values = [value for each in data if (value := _number(each.cell(at))) is not None]
        if not named or len(values) < 2 or (stated := _number(row.cell(at))) is None:
            return False
        rounding = 0.51 * 0.1 ** min(len(f"{stated:.15g}".partition(".")[2]), 6)
        if abs(named[0](values) - stated) > rounding:
            return False
    return True


def _number(cell: Cell) -> float | None:
    return parse_number(text := plain(cell), "," if "," in text and "." not in text else ".")
