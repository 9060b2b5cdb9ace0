"""Writes a folder of results, so that a reader never meets half of one. See docs/stored-results.md."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any, Self

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import tomli_w

from ibm.disk import LockedFolder, is_empty, sync
from ibm.errors import ModelError
from ibm.model import arguments
from ibm.simulation.results.provenance import Provenance

PROVENANCE, MODEL, UNFINISHED = "provenance.json", "model.toml", "unfinished"
CHUNK_ROWS = 250_000
TABLES = "table outcomes extinctions individuals histograms observed event_counts start grid".split()  # noqa: SIM905
# What an earlier result may have left. Overwriting removes these, and never a file of the user's.
_OURS = [
    *(f"{name}.{kind}" for name in TABLES for kind in ("parquet", "csv")),
    *("summary.txt", "figure.png", "figure.pdf"),
]
Location = str | os.PathLike[str]


def as_path(folder: Location) -> Path:
    path = Path(arguments.path("folder", folder, "the name of a folder"))
    try:
        return path.expanduser()
    except RuntimeError:
        raise ModelError(
            f"the folder {path} is in the home of an unknown user. Give its full path."
        ) from None


def require_free(folder: Location, overwrite: bool) -> None:
    path = as_path(folder)
    try:
        if os.path.lexists(path) and not path.is_dir():
            raise ModelError(f"{path} is a file, and results need a folder. Choose another name.")
        if overwrite or not path.exists() or is_empty(path):
            return
    except OSError as failure:
        raise ModelError(f"{path} cannot hold results ({failure.strerror}). Choose another.") from None
    if (path / UNFINISHED / PROVENANCE).exists():
        raise ModelError(
            f"{path} holds an unfinished run. Finish it with resume (--resume), or start again with "
            "overwrite (--overwrite)."
        )
    raise ModelError(f"{path} is not empty. Choose another folder, or overwrite it (--overwrite).")


class Folder(LockedFolder):
    def __init__(self, folder: Location, *, overwrite: bool) -> None:
        super().__init__(as_path(folder))
        self._overwrite = overwrite

    def __enter__(self) -> Self:
        require_free(self.path, self._overwrite)
        return super().__enter__()

    def publish(
        self,
        document: Mapping[str, Any],
        about: Provenance,
        tables: Mapping[str, Iterable[pa.Table]],
        kept: str = "",
        write_more: Callable[[Path], None] | None = None,
    ) -> None:
        with self.replacing(_OURS, PROVENANCE, kept) as staging:
            rows = {name: write_parquet(staging / f"{name}.parquet", each) for name, each in tables.items()}
            write_description(staging, document, about, rows)
            if write_more:
                write_more(staging)
        with suppress(OSError):  # the result is whole, whether or not the parts can go
            self.drop_unfinished()

    def drop_unfinished(self) -> None:
        if (self.path / UNFINISHED / PROVENANCE).exists():
            self.discard(self.path / UNFINISHED)


def write_description(
    folder: Path, document: Mapping[str, Any], about: Provenance, rows: Mapping[str, int]
) -> None:
    (folder / MODEL).write_bytes(tomli_w.dumps(document).encode())
    tables = {
        name: {"rows": count, "sha256": digest(folder / f"{name}.parquet")} for name, count in rows.items()
    }
    sealed = about | {"model": about["model"] | {"sha256": digest(folder / MODEL)}, "tables": tables}
    sealed["sha256"] = own_digest(sealed)
    (folder / PROVENANCE).write_bytes(json.dumps(sealed, indent=2, ensure_ascii=False).encode() + b"\n")
    sync(folder / MODEL)
    sync(folder / PROVENANCE)


def write_parquet(path: Path, pieces: Iterable[pa.Table]) -> int:
    """Returns the number of rows."""
    groups = _regrouped(pieces)
    first, rows = next(groups), 0
    repetitive = [each.name for each in first.schema if not each.name.endswith(("_mean", "_var"))]
    options = {"compression": "zstd", "write_page_checksum": True, "use_dictionary": repetitive}
    with path.open("wb") as file:
        with pq.ParquetWriter(file, first.schema, **options) as writer:
            for group in chain([first], groups):
                writer.write_table(group, CHUNK_ROWS)
                rows += len(group)
        file.flush()
        os.fsync(file.fileno())
    return rows


def _regrouped(pieces: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """Small row groups compress badly, and read slowly."""
    held, rows = [], 0
    for piece in pieces:
        held.append(piece)
        if (rows := rows + len(piece)) >= CHUNK_ROWS:
            whole, full = pa.concat_tables(held), rows - rows % CHUNK_ROWS
            yield whole.slice(0, full)
            held, rows = [whole.slice(full)], rows - full
    yield pa.concat_tables(held)


def write_csv(folder: Location, name: str, pieces: Iterable[pa.Table]) -> None:
    """Piece by piece, with NaN as an empty cell. No cell becomes a formula in a spreadsheet."""
    import pyarrow.compute as pc

    def cells(column: pa.ChunkedArray) -> pa.ChunkedArray:
        if pa.types.is_floating(column.type):
            return pc.if_else(pc.is_nan(column), None, column)
        if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
            return pc.replace_substring_regex(column, r"^(\s*[-=+@])", r"'\1")
        return column

    with (as_path(folder) / f"{name}.csv").open("wb") as file:
        for index, piece in enumerate(pieces):
            safe = pa.table([cells(column) for column in piece.columns], piece.column_names)
            pyarrow.csv.write_csv(safe, file, pyarrow.csv.WriteOptions(include_header=not index))


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def own_digest(about: Provenance) -> str:
    """Of the provenance without this entry, whatever its spacing and the order of its keys."""
    rest = {key: value for key, value in about.items() if key != "sha256"}
    return hashlib.sha256(json.dumps(rest, sort_keys=True, separators=(",", ":")).encode()).hexdigest()
