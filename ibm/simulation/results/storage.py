"""Opens a folder of results. Every release must open all that earlier ones wrote: see tests/samples."""

from __future__ import annotations

import hashlib
import json
import tomllib
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

import pyarrow as pa
import pyarrow.parquet as pq

from ibm.errors import ModelError
from ibm.simulation.results.folders import (
    MODEL,
    PROVENANCE,
    UNFINISHED,
    Location,
    as_path,
    digest,
    own_digest,
)
from ibm.simulation.results.provenance import FORMAT, Provenance
from ibm.simulation.results.runs import Runs
from ibm.simulation.results.tabled import Tabled

T = TypeVar("T", bound=Tabled)
_SMALL_BYTES = 20_000_000


class StoredTable:
    """A Parquet file, read when it is needed. It stays readable if the folder is then replaced or removed."""

    def __init__(self, path: Path) -> None:
        small = path.stat().st_size < _SMALL_BYTES
        self._source = pa.py_buffer(path.read_bytes()) if small else pa.OSFile(str(path))
        file = pq.ParquetFile(self._source)
        self.schema, self.num_rows = file.schema_arrow, file.metadata.num_rows

    def pieces(self, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        file = pq.ParquetFile(self._source, page_checksum_verification=True, pre_buffer=False)
        if not file.num_row_groups:
            yield self.schema.empty_table().select(columns or self.schema.names)
        for group in range(file.num_row_groups):
            yield file.read_row_group(group, columns, use_threads=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return pa.concat_tables, (list(self.pieces()),)


def read_results(folder: Location) -> Tabled:
    """Open what `.save` or `out=` wrote: runs, a sweep, or a sweep's map."""
    from ibm.simulation.results.sweeps import Map, Sweep

    path = as_path(folder)
    unfinished = not (path / PROVENANCE).exists() and (path / UNFINISHED / PROVENANCE).exists()
    about = read_provenance(path / UNFINISHED if unfinished else path)
    kinds: dict[str, type[Tabled]] = {"runs": Runs, "sweep": Sweep, "map": Map}
    if about["kind"] not in kinds:
        raise ModelError(f"{path} holds a kind of result that needs a newer ibm: {about['kind']!r:.60}.")
    if not unfinished:
        result = open_result(kinds[about["kind"]], path, about)
    else:
        from ibm.simulation.results.checkpoints import finished_so_far

        document = _document(path / UNFINISHED, about)
        result = kinds[about["kind"]](document, about | {"complete": False}, finished_so_far(path))
    if not result.provenance["complete"]:
        message = f"the run in {path} is unfinished, and these are its finished replicates only. Resume it."
        warnings.warn(message, stacklevel=2)
    elif (path / UNFINISHED / PROVENANCE).exists():
        warnings.warn(
            f"these are the old results in {path}: a run to replace them is unfinished.", stacklevel=2
        )
    return result


def read_runs(folder: Location) -> Runs:
    result = read_results(folder)
    if not isinstance(result, Runs):
        raise ModelError(f"{folder} holds a map, and no runs.")
    return result


def open_result(kind: type[T], path: Path, about: Provenance) -> T:
    tables = {}
    for name, facts in about["tables"].items():
        file = path / f"{name}.parquet"
        if not name.isidentifier():
            raise _damaged(path / PROVENANCE, f"lists a table {name!r:.60}")
        try:
            if digest(file) != facts["sha256"]:
                raise _damaged(file, "has changed since it was written")
            tables[name] = StoredTable(file)
        except (OSError, pa.ArrowException) as failure:
            raise _unreadable(file, failure) from None
    return kind(_document(path, about), about, tables)


def read_provenance(path: Path) -> Provenance:
    file = path / PROVENANCE
    if not path.is_dir():
        raise ModelError(f"there is no folder {path}." + " Name the folder that holds it." * path.exists())
    if not file.exists():
        raise ModelError(
            f"{path} has no {PROVENANCE}, so it holds no stored runs, or a damaged copy of them."
        )
    try:
        about = json.loads(file.read_bytes())
    except (OSError, ValueError, RecursionError) as failure:
        raise _unreadable(file, failure) from None
    if not isinstance(about, dict) or not isinstance(version := about.get("format"), int):
        raise _damaged(file, "names no format")
    if version > FORMAT:
        raise ModelError(
            f"{path} has format {version}, and this ibm reads up to {FORMAT}. Install a newer ibm."
        )
    if about.get("sha256") != own_digest(about):
        raise _damaged(file, "has changed since it was written")
    return about


def _document(path: Path, about: Provenance) -> dict[str, Any]:
    """The model is resolved only when it is asked for, so that the tables never depend on that."""
    try:
        content = (path / MODEL).read_bytes().replace(b"\r\n", b"\n")  # version control may change line ends
    except OSError as failure:
        raise _unreadable(path / MODEL, failure) from None
    if hashlib.sha256(content).hexdigest() != about["model"]["sha256"]:
        raise _damaged(path / MODEL, "has changed since it was written")
    return tomllib.loads(content.decode())


def _unreadable(file: Path, failure: Exception) -> ModelError:
    cause = getattr(failure, "strerror", None) or failure
    return _damaged(
        file, "is missing" if isinstance(failure, FileNotFoundError) else f"cannot be read ({cause})"
    )


def _damaged(file: Path, problem: str) -> ModelError:
    return ModelError(
        f"{file.parent} is damaged: {file.name} {problem}. Restore it from a copy, or run it again."
    )
