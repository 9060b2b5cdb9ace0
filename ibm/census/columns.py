"""Tells which columns of a census hold the times, and which the counts; or asks."""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import combinations

import numpy as np

from ibm.errors import ModelError
from ibm.tables import DataTable, is_formula, listed
from ibm.tables.clocks import Clock, date_parts, month_and_day, read_clock
from ibm.tables.names import TIME, says_only, vocabulary, words
from ibm.tables.selection import is_place, labels

_SURELY_COUNT = vocabulary("count population pop popvalue abundance density anzahl effectif población")
# Each of these is as often the sample size, or something else.
_PERHAPS_COUNT = vocabulary("n size number total")
COUNT = _SURELY_COUNT | _PERHAPS_COUNT | vocabulary("nt individual estimate")
# What is said about a count, and what is recorded beside it.
_ABOUT_COUNT = vocabulary(
    "se sd sem cv ci cl lcl ucl lci uci error err stderr std stdev var variance lower upper lwr upr ln log "
    "rate r lambda λ growth change increase difference diff delta ratio percent pct fitted predicted "
    "residual effort duration id code flag quality note remark comment"
)
_BESIDE_COUNT = TIME | vocabulary(
    "births deaths harvest minutes visits observers staff samples sites plots transects traps nights area km "
    "ha distance length weight mass depth elevation altitude lat latitude lon long longitude temp "
    "temperature rain rainfall precip precipitation snow wind humidity cloud ph salinity"
)
_BOUND = vocabulary("min max low high lo hi")
_ROW_NUMBER = re.compile(r"(|#|id|no\.?|nr\.?|row|rownames|index|unnamed: 0)", re.IGNORECASE)

Columns = tuple[int, ...]


def choose_columns(
    table: DataTable,
    time: str | int | None,
    count: str | int | None,
    reading: str | None,
    taken: Sequence[int],
) -> tuple[Columns, int]:
    """The columns `taken` have another use."""
    times = () if time is None else table.find_all(time)
    count_at = None if count is None else table.find(count)
    if count_at in times:
        raise table.error("--time and --count name the same column. Choose two.")
    free = [at for at in table.columns if at not in (*times, count_at, *taken) and not is_place(table, at)]
    valued = [at for at in free if table.holds_values(at) and not _is_idle_formula(table, at)]
    if len(valued) > (not times) + (count_at is None) and any(table.names):
        valued = [at for at in valued if not _ROW_NUMBER.fullmatch(table.names[at])] or valued
    # A well-named column counts even if it cannot be read, so that its fault is the one reported.
    named = [at for at in free if says_only(table.names[at], COUNT)]
    said = {at: words(table.names[at]) for at in valued}
    named = named or [at for at in valued if said[at] & _SURELY_COUNT and not said[at] & _ABOUT_COUNT]
    if not times and (pairs := _side_by_side(table, valued, count_at)):
        count_at = (
            _count_column(table, list(pairs), [at for at in named if at in pairs])
            if count_at is None
            else count_at
        )
        times = (pairs[count_at],)
    if not times:
        unread = [at for at in free if says_only(table.names[at], TIME) and at not in valued]
        others = [at for at in valued if at not in named or count_at is not None]
        likely_count = named[0] if count_at is None and named else count_at
        times = _time_columns(table, others, unread, reading, likely_count)
    if count_at is None:
        count_at = _count_column(
            table, [at for at in valued if at not in times], [at for at in named if at not in times]
        )
    return times, count_at


def may_count(name: str) -> bool:
    """Birds per hour may be the count, and hours are not."""
    said = words(re.split(r"(?i)[ _]per[ _]|/", name)[0])
    return not (said & (_ABOUT_COUNT | _BESIDE_COUNT) or says_only(name, _BOUND))


def _is_idle_formula(table: DataTable, column: int) -> bool:
    name = table.names[column]
    return not (may_count(name) or words(name) & TIME) and any(map(is_formula, table.cells(column)))


def _count_column(table: DataTable, valued: list[int], named: list[int]) -> int:
    choices = [at for at in named or valued if not says_only(table.names[at], TIME)]
    if len(choices) == len(named) == 1 and says_only(table.names[named[0]], _PERHAPS_COUNT):
        rivals = [
            at
            for at in valued
            if at != named[0] and may_count(table.names[at]) and _varies_like_count(table, at)
        ]
        choices = choices if _is_sum(table, named[0], rivals) else sorted(choices + rivals)
    if len(choices) != 1:
        raise _unclear(table, [(at,) for at in choices], "count")
    return choices[0]


def _varies_like_count(table: DataTable, column: int) -> bool:
    with suppress(ModelError):
        values = table.numbers(column, counts=True, gaps=True)
        # -999 and the like stand for a missed count.
        values = values[~np.isnan(values) & ~np.isin(values, (-1, -9, -99, -999, -9999))]
        return len(set(values)) > 1 and bool(values.min() >= 0)
    return True


def _is_sum(table: DataTable, total: int, parts: list[int]) -> bool:
    with suppress(ModelError):
        whole, *each = (np.nan_to_num(table.numbers(at, counts=True, gaps=True)) for at in (total, *parts))
        return any(
            np.allclose(whole, np.sum(some, axis=0)) for some in (each, *combinations(each[:20], 2)) if some
        )
    return False


def _side_by_side(table: DataTable, valued: list[int], count: int | None) -> dict[int, int]:
    """The clock of each column, where series stand side by side, as in day, rotifers, day, algae."""
    order = [at for at in table.columns if at in valued or at == count]
    clocks = [at for at in order if at != count and says_only(table.names[at], TIME)]
    if len(clocks) < 2 or len({frozenset(words(table.names[at])) for at in clocks}) > 1:
        return {}
    if (order[0] in clocks) == (order[-1] in clocks):
        return {}
    order = order if order[0] in clocks else order[::-1]
    pairs, clock = {}, order[0]
    for at in order:
        if at in clocks:
            clock = at
        else:
            pairs[at] = clock
    return pairs if set(pairs.values()) == set(clocks) else {}


def _time_columns(
    table: DataTable, columns: list[int], unread: list[int], reading: str | None, count: int | None
) -> Columns:
    clocks: dict[int, Clock] = {}
    for at in columns:
        with suppress(ModelError):  # it is read again, and its fault reported, if it is chosen
            clocks[at] = read_clock(table, [at], reading)
    if rivals := _named_clocks(table, columns, clocks, count):
        return _one_clock(
            table,
            rivals,
            [date_parts(table, at) for at in columns if says_only(table.names[at], TIME)],
            clocks,
        )
    if unread:
        return (unread[0],)
    if len(dated := [at for at, clock in clocks.items() if clock.dated]) == 1:
        return (dated[0],)
    if len(columns) == 1 and count is not None:
        return (columns[0],)
    ordered = [at for at, clock in clocks.items() if clock.ordered]
    if len(columns) == 2 and count is None and (columns[0] in ordered or columns[0] not in clocks):
        # Times come first by custom, unless the second column looks more like them.
        timelike = [at for at in ordered if clocks[at].even or clocks[at].of_calendar]
        if columns[0] in timelike or columns[1] not in timelike:
            return (columns[0],)
    raise _unclear(table, [(at,) for at in columns], "time")


def _named_clocks(
    table: DataTable, columns: list[int], clocks: dict[int, Clock], count: int | None
) -> list[int]:
    """The columns that are named for a time and might be the clock, with the plainest names first."""
    worded = [at for at in columns if words(table.names[at]) & TIME]
    worded.sort(key=lambda at: not says_only(table.names[at], TIME))
    plain = [at for at in worded if says_only(table.names[at], TIME)]
    best = [at for at in worded if (clocks[at].ordered if at in clocks else at in plain)]
    if not best:
        return [at for at in plain if clocks[at].dated and clocks[at].distinct] or plain
    calendar = any(clocks[at].of_calendar for at in best if at in clocks)

    def is_rival(at: int) -> bool:
        """Rows may be in any order; but hours of effort, after the counts, are no second clock."""
        if at not in clocks or not clocks[at].distinct or len(clocks[at].known) < 2:
            return False
        if calendar and not clocks[at].of_calendar:
            return False
        next_to_count = count is not None and best[0] + 1 < at < count
        return at < best[0] or next_to_count or (at not in plain and best[0] not in plain)

    return [at for at in worded if at in best or is_rival(at)]


def _agree(one: Clock | None, other: Clock | None) -> bool:
    """Whether they give the same rate, as years and years since the start do."""
    if not one or not other or not np.array_equal(np.argsort(one.times), np.argsort(other.times)):
        return False
    return (
        one.distinct
        and len(other.known) > 0
        and bool(np.isclose(np.ptp(one.known), np.ptp(other.known), 1e-9, 0))
    )


def _one_clock(
    table: DataTable, rivals: list[int], dates: list[Columns], clocks: dict[int, Clock]
) -> Columns:
    """Year and month are not two clocks, but the parts of one of the `dates`."""
    dates = [
        each for each in dates if sum(len(labels(table, at)) > 1 for at in each) > 1 or each[0] in rivals
    ]
    choices = list(
        dict.fromkeys(max([(at,), *(each for each in dates if at in each)], key=len) for at in rivals)
    )
    if len(choices) > 1 and all(_agree(clocks.get(rivals[0]), clocks.get(at)) for at in rivals[1:]):
        return (rivals[0],)
    if len(choices) > 1:
        raise _unclear(table, choices, "time")
    if len(choices[0]) == 1 and choices[0][0] in (parts := month_and_day(table)):
        fix = "Add a column named year."
        raise table.error(
            f"columns {' and '.join(map(table.describe, parts))} make a date with no year. {fix}"
        )
    return choices[0]


def _unclear(table: DataTable, choices: list[Columns], role: str) -> ModelError:
    if len(choices) < 2:
        return table.error(
            f"no column of {role}s was found. A census needs a column of times and one of counts: "
            "name them with --time and --count, or add the one that is missing."
        )
    described = listed(" with ".join(map(table.describe, each)) for each in choices)
    flags = table.spelling.option(role, *(",".join(map(table.handle, each)) for each in choices[:4]))
    return table.error(f"any of the columns {described} may hold the {role}s. Choose one, as in {flags}.")
