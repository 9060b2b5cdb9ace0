"""Reads a census that runs across the page: one row of a wide table, or all of them."""

from dataclasses import replace

from ibm.census.columns import COUNT, may_count
from ibm.errors import ModelError, suggestion
from ibm.tables import DataTable, Row, is_missing, is_total, is_value, listed, looks_numeric, plain
from ibm.tables.names import says_only
from ibm.tables.selection import groups, labels, which_rows
from ibm.tables.wide import time_name, times_across

TIME_AT, COUNT_AT, ROW_AT = range(3)  # the columns of the long table


def headings_of(table: DataTable, time: str | int | None) -> dict[int, str]:
    """The times in the header. There are none in a long table, even with columns such as index1990."""
    named = [at for at, name in enumerate(table.names) if says_only(name, COUNT) or name == time]
    is_long = not any(map(is_value, table.names)) and any(
        table.holds_values(at) and not is_total(table.names[at]) for at in named
    )
    return {} if is_long else times_across(table)


def as_long(
    table: DataTable, headings: dict[int, str], time: str | int | None, count: str | int | None, pool: bool
) -> DataTable:
    """`count` names a row, as it names a column in other tables."""
    name = time_name(table, headings)
    if time is not None and str(time).lower() not in ("1", name.lower(), table.names[0].lower()):
        raise table.error("the times are in the header, and each row is a series. Leave --time out.")
    keys = [at for at in table.columns if at not in headings and any(table.cells(at))]
    key = next((at for at in keys if not table.holds_values(at)), keys[0] if keys else None)
    if count is not None:
        table, key = _named_rows(table, keys, str(count))
    counted = [
        at for at, row in enumerate(table.rows) if not all(is_missing(row.cell(each)) for each in headings)
    ]
    table = table.only(counted) if counted else table
    names = ["" if key is None else plain(row.cell(key)) for row in table.rows]
    chosen = list(range(len(names)))
    if pool or len({tuple(map(row.cell, headings)) for row in table.rows}) == 1:
        chosen = [at for at in chosen if not is_total(names[at])] or chosen
    if len(chosen) > 1 and not pool:
        chosen = [_only_counts(table, names, headings, keys)]
    unused = [repr(each) for at, each in enumerate(names) if at not in chosen]
    rows = [
        Row(
            table.rows[at].line,
            (heading, table.rows[at].cell(column), f"{table.row_word} {table.rows[at].line}"),
        )
        for at in chosen
        for column, heading in headings.items()
    ]
    notes = (*table.notes, *[f"Rows not used: {listed(unused)}."] * bool(unused))
    title = names[chosen[0]] if len(chosen) == 1 else ""
    return replace(table, names=(name, title or "count", "series"), rows=rows, notes=notes)


def _named_rows(table: DataTable, keys: list[int], name: str) -> tuple[DataTable, int | None]:
    for key in keys:
        if found := [at for at, text in enumerate(table.texts(key)) if text.casefold() == name.casefold()]:
            return table.only(found), key
    if keys in ([], [0]) and name in map(str, range(2, len(table.rows) + 2)):  # the times are the first
        return table.only([int(name) - 2]), keys[0] if keys else None
    known = [each for key in keys if not table.holds_values(key) for each in labels(table, key)]
    message = f"the times are in the header, so --count names a row, and none is named {name!r:.60}."
    raise table.error(f"{message} {suggestion(name, known)}")


def _only_counts(table: DataTable, names: list[str], headings: dict[int, str], keys: list[int]) -> int:
    """The row of counts, if the others are effort or the like."""
    counts = [at for at, name in enumerate(names) if may_count(name)]
    if len(counts) == 1 and says_only(names[counts[0]], COUNT):
        return counts[0]
    raise _several(table, headings, keys)


def _several(table: DataTable, headings: dict[int, str], keys: list[int]) -> ModelError:
    cause = f"the times are in the header, and {len(table.rows):,} rows each hold a series."
    counted = [sum(not is_missing(row.cell(at)) for row in table.rows) for at in headings]
    pooled = ", or take all as one series with --pool" * (
        counted.count(len(table.rows)) > 1 or max(counted) == 1
    )
    keys = sorted(keys, key=lambda at: at > min(headings))
    telling = [at for at in keys if len(groups(table, [at])) > 1]
    unique = [[at] for at in telling if len(labels(table, at)) == len(table.rows)]
    picked: list[int] = unique[0] if unique else []
    for at in () if unique else telling:
        picked += [at] * (len(groups(table, [*picked, at])) > len(groups(table, picked)))
    if len(groups(table, picked)) < len(table.rows):
        return table.error(f"{cause} Give each a name of its own in a first column{pooled}.")

    def can_be_fitted(row: Row) -> bool:
        cells = [plain(row.cell(at)) for at in headings]
        return sum(map(looks_numeric, cells)) > 1 and "0" not in cells and all(map(row.cell, picked))

    example = next((at for at, row in enumerate(table.rows) if can_be_fitted(row)), 0)
    if keys == [0]:
        choices = listed(f"{each!r:.60}" for each in labels(table, 0))
        flag = table.spelling.option("count", plain(table.rows[example].cell(0)))
        return table.error(f"{cause} They are {choices}. Choose one, as in {flag}{pooled}.")
    return table.error(f"{cause} {which_rows(table, picked, example)}{pooled}.")
