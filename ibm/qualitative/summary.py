"""A loop analysis in a screenful."""

from collections.abc import Iterable
from textwrap import shorten
from typing import Protocol

import pandas as pd

_ROWS = 12
_WIDTH = 110


class LoopFindings(Protocol):
    """What the summary reads of a `LoopAnalysis`."""

    stable_share: float
    interval: tuple[float, float]
    samples: int
    seed: int
    signs: pd.DataFrame
    loops: pd.DataFrame
    feedbacks: pd.DataFrame
    conditions: pd.DataFrame
    press: pd.DataFrame
    responses: pd.DataFrame
    notes: tuple[str, ...]


def summary_of(analysis: LoopFindings) -> str:
    low, high = analysis.interval
    size, links = len(analysis.signs), int(analysis.signs.abs().to_numpy().sum())
    conditions = analysis.conditions
    if len(conditions) > _ROWS:
        conditions = conditions.sort_values("fails", ascending=False, kind="stable")
    sections = {
        "Loops": (f"{row['sign']}  {row['loop']}" for _, row in analysis.loops.iterrows()),
        "Feedback, where [AB] or [A←B] is the strength of the effect on A of B": (
            f"F{row['level']} is {row['sign']}"
            + (f": {row['formula']}" if isinstance(row["formula"], str) else "")
            for _, row in analysis.feedbacks.iterrows()
        ),
        "Routh–Hurwitz conditions, and the share of samples in which each fails": (
            f"{row['fails']:7.2%}  {row['condition']}" for _, row in conditions.iterrows()
        ),
    }
    lines = [
        f"{size} species and {links} link{'s' * (links != 1)}: stable in {analysis.stable_share:.2%} of "
        f"{analysis.samples:,} samples (95% interval {low:.2%} to {high:.2%}; seed {analysis.seed})."
    ]
    for (title, rows), count in zip(
        sections.items(), (len(analysis.loops), size, len(conditions)), strict=True
    ):
        lines += ["", f"{title}:", *_first(rows, count)]
    lines += ["", "Response of each row's species to a press that raises the column's growth:"]
    lines += _first(analysis.press.to_string().split("\n"), size + 1) if size < _ROWS else ["  see press"]
    if size < _ROWS and analysis.responses["sign"].isin(["(+)", "(-)", "?"]).any():
        lines.append(
            "  ? depends on the strengths; a sign in brackets is unproved, but held in all stable samples."
        )
    return "\n".join([*lines, *[""] * bool(analysis.notes), *analysis.notes])


def _first(rows: Iterable[str], count: int) -> list[str]:
    shown = [
        f"  {row if len(row) < _WIDTH else shorten(row, _WIDTH, placeholder=' …')}"
        for _, row in zip(range(_ROWS), rows, strict=False)
    ]
    return (shown or ["  none"]) + [f"  … and {count - _ROWS:,} more"] * (count > _ROWS)
