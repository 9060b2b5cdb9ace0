"""Tells the form of a graph's file: a matrix, with or without labels, a table of links, or arrows."""

import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import pandas as pd

from ibm.qualitative.arrows import has_arrows, read_arrows
from ibm.qualitative.graph import SignedGraph, check_size, graph_of_matrix, spread
from ibm.qualitative.link_tables import heads_links, links_in, read_link_table
from ibm.qualitative.links import graph_of_links
from ibm.qualitative.matrix_files import header_and_body, is_entry, read_matrix
from ibm.tables import (
    Row,
    Sheet,
    is_comment,
    is_summary,
    is_total,
    is_value,
    listed,
    make_row,
    plain,
    quoted,
    read_rows,
)


def read_graph(
    source: str | os.PathLike[str] | Iterable[Any],
    sheet: str | None,
    encoding: str | None,
    certain_only: bool,
) -> SignedGraph:
    """A data frame of links, or a list of arrows, is read like a file of them."""
    if isinstance(source, str | os.PathLike):
        return _from_rows(read_rows(source, sheet, encoding), certain_only)
    if isinstance(source, pd.DataFrame) and heads_links(header := make_row(0, source.columns)):
        rows = [make_row(at, row) for at, row in enumerate(source.itertuples(index=False, name=None), 1)]
        if set(source.index) != set(source.columns):  # or else they are species named source and target
            return read_link_table("the data frame", "row", header, rows, certain_only)
    if isinstance(source, list | tuple) and all(isinstance(each, str) for each in source):
        rows = [make_row(at, [text]) for at, text in enumerate(source, 1)]
        if has_arrows(rows):
            return read_arrows(Sheet("the list", rows), rows, "item", certain_only)
    return graph_of_matrix(source)


def _from_rows(sheet: Sheet, certain_only: bool) -> SignedGraph:
    word = "line" if sheet.separator else "row"
    rows = [row for row in sheet.rows if not is_comment(row) and not plain(row.cells[0]).endswith(":")]
    if has_arrows(rows):
        return read_arrows(sheet, rows, word, certain_only)
    footers = _footers(rows)
    graph = _from_table(sheet.label, word, [row for row in rows if row.line not in footers], certain_only)
    return replace(
        graph, notes=(*graph.notes, *[f"Left out as a footer: {listed(footers.values())}."] * bool(footers))
    )


def _from_table(label: str, word: str, rows: list[Row], certain_only: bool) -> SignedGraph:
    for at, row in enumerate(rows):
        if heads_links(row):
            below = [each for each in rows[at + 1 :] if each.cells != row.cells]
            return read_link_table(label, word, row, below, certain_only)
    header, body = header_and_body([spread(row) for row in rows])
    check_size(min(len(body), 1), label)
    if all(
        len(row.filled) == 3 and [is_entry(row, at) for at in row.filled] == [False, False, True]
        for row in body
    ):
        links = links_in(label, word, body, body[0].filled)
        return graph_of_links(label, links, certain_only, ["Each row is read as: from, to, sign."])
    return read_matrix(label, word, header, body)


def _footers(rows: list[Row]) -> dict[int, str]:
    """The label of each total or mean under the table, by line. A species' name stands in other rows too."""
    found = {}
    for at in range(len(rows) - 1, 1, -1):
        row = rows[at]
        if not any(is_entry(row, column) or plain(row.cell(column)) in ("P", "N") for column in row.filled):
            continue  # a footnote
        # With no header to say otherwise, N is a species and not a number of rows.
        headed = any(sum(not is_entry(each, column) for column in each.filled) > 1 for each in rows[:at])
        if not (is_summary if headed else is_total)(row.first):
            break
        names = {plain(cell).casefold() for cell in row.cells if cell != "" and not is_value(cell)} - {
            "+",
            "-",
        }
        above = {plain(cell).casefold() for each in rows[:at] for cell in each.cells}
        above -= {"total", "totals", "sum"}  # which may head a column of totals
        if names & above or (len(names) > 1 and not is_total(row.first)):
            break
        found[row.line] = quoted(row.first)
    return dict(sorted(found.items()))
