"""Averages over replicates, taken piece by piece, and the few lines that describe a run."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

if TYPE_CHECKING:
    from ibm.simulation.results.runs import Runs
    from ibm.simulation.results.tabled import Tabled

SHOWN = 20  # rows of a summary


def averages(pieces: Iterable[pa.Table], keys: Sequence[str], columns: Sequence[str]) -> pd.DataFrame:
    """By the keys, in order of appearance: for each column its "n", "mean" and "sd", leaving out NaN."""
    n = mean = squares = None
    for piece in pieces:
        groups = piece.select([*keys, *columns]).to_pandas().groupby(list(keys), sort=False)
        count, centre, spread = groups.count(), groups.mean().fillna(0), groups.var(ddof=0).fillna(0)
        if n is None or mean is None or squares is None:
            n, mean, squares = count, centre, spread * count
            continue
        index = n.index.append(count.index).unique()
        n, mean, squares, count, centre, spread = (
            each.reindex(index, fill_value=0) for each in (n, mean, squares, count, centre, spread)
        )
        share, gap = count / (n + count).clip(lower=1), centre - mean
        n, mean, squares = n + count, mean + share * gap, squares + spread * count + n * share * gap**2
    assert n is not None and mean is not None and squares is not None
    found = {"n": n, "mean": mean.where(n > 0), "sd": (squares / (n - 1).where(n > 1)) ** 0.5}
    return pd.concat(found, axis=1).swaplevel(axis=1)


def trait_names(runs: Runs) -> list[str]:
    columns = runs._tables["table"].schema.names
    return [name.removesuffix("_mean") for name in columns[columns.index("density") + 1 :: 2]]


def at_the_end(runs: Runs, keys: Sequence[str]) -> pd.DataFrame:
    """The averages at the last time, of the density, each trait's mean, and "#alive"."""
    means = [f"{name}_mean" for name in trait_names(runs)]
    ends = pa.array(runs.provenance.get("ends") or [runs.provenance["arguments"]["until"]], pa.float64())
    pieces = runs._pieces("table", [*keys, "time", "density", *means])
    last = (piece.filter(pc.is_in(piece["time"], ends)) for piece in pieces)
    marked = (each.append_column("#alive", pc.greater(each["density"], 0).cast("float64")) for each in last)
    found = averages(marked, [*keys, "time"], ["density", "#alive", *means]).droplevel("time")
    return found[~found.index.duplicated(keep="last")]  # one point's end may lie on another's way


def summarise(runs: Runs) -> str:
    statuses = runs.outcomes["status"]
    lines = [*heading(runs, count(len(statuses), "replicate")), outcomes_line(runs)]
    if runs._too_large:
        return "\n".join([*lines, too_large_line(runs)])
    end, several = at_the_end(runs, ["species"]), len(statuses) > 1
    rows = [["species", "density", *["alive in"] * several, "trait means" * bool(trait_names(runs))]]
    for species, row in end.head(SHOWN).iterrows():
        traits = [
            f"{name} = {plus_minus(row[f'{name}_mean'])}"
            for name in trait_names(runs)
            if row[f"{name}_mean", "n"]
        ]
        alive = f"{row['#alive', 'mean'] * len(statuses):,.0f} of {len(statuses):,}"
        rows.append([str(species), plus_minus(row["density"]), *[alive] * several, ", ".join(traits)])
    note = " (mean ± SD between replicates" + "; traits where it is alive" * bool(trait_names(runs)) + ")"
    lines += [f"At time {runs.provenance['arguments']['until']:g}{note * several}:", *aligned(rows)]
    if len(end) > SHOWN:
        lines.append(f"  … and {len(end) - SHOWN:,} more species")
    return "\n".join([*lines, *_outside_bins(runs)])


def heading(result: Tabled, what: str) -> list[str]:
    about = result.provenance
    name = "".join(filter(str.isprintable, about["model"]["name"]))
    until, method = about["arguments"].get("until"), about["method"]
    line = (
        f"{name}: " * bool(name) + what + (f" to time {until:g}" if until else "") + f", seed {result.seed}"
    )
    lines = [line + f", approximated by the {method} method" * (method != "exact")]
    if not about["complete"]:
        lines.append("UNFINISHED: quick replicates finish first, so these may be a biased sample. Resume it.")
    return lines


def outcomes_line(runs: Runs) -> str:
    tally = runs.outcomes["status"].value_counts()
    statuses = ", ".join(f"{number:,} {status}" for status, number in tally.items())
    return f"{statuses}; {count(runs.events, 'event')}"


def too_large_line(runs: Runs) -> str:
    limit = runs.provenance["arguments"].get("max_individuals")
    return (
        f"{count(runs._too_large, 'replicate')} passed max_individuals{f' ({limit:,})' if limit else ''} "
        "and stopped there, so a mean at the end would be too low, and none is given. "
        "Raise it, or lower until."
    )


def _outside_bins(runs: Runs) -> list[str]:
    """Individuals beyond a user's edges are in no bin."""
    edges = runs.provenance["arguments"].get("histograms") or {}
    if not any(edges.values()) or "histograms" not in runs._tables:
        return []
    whole = averages(runs._pieces("table"), ["species"], ["density"])["density", "mean"]
    binned = (
        runs.histograms.groupby(["species", "trait"])["density"].sum()
        / runs.provenance["arguments"]["points"]
    )
    return [
        f"The histogram of {species}.{trait} misses {100 * (1 - inside / whole[species]):.2g}% of the "
        "individuals, which lie outside its edges."
        for (species, trait), inside in binned.to_dict().items()
        if inside < whole[species] * (1 - 1e-9)
    ]


def plus_minus(values: pd.Series[float]) -> str:
    return f"{values['mean']:.4g}" + ("" if np.isnan(values["sd"]) else f" ± {values['sd']:.2g}")


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [("  " + "   ".join(map(str.ljust, row, widths))).rstrip() for row in rows]
