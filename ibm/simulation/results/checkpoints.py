"""Gathers the batches of a run in a folder, where they outlive the process.

Each part is a folder named by its span of the line. It appears whole, by a rename, or not at all.
"""

from __future__ import annotations

import copy
import json
import re
import shutil
import time
import tomllib
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from ibm.errors import ModelError, SimulationError
from ibm.model import Model
from ibm.simulation.recording.histograms import Histogram
from ibm.simulation.results.arrow import StoredTable
from ibm.simulation.results.folders import (
    MODEL,
    PROVENANCE,
    UNFINISHED,
    Folder,
    Location,
    as_path,
    digest,
    sync,
    write_description,
    write_parquet,
    writing,
)
from ibm.simulation.results.memory import Memory, Pieces
from ibm.simulation.results.provenance import Provenance
from ibm.simulation.results.reading import open_result, read_provenance
from ibm.simulation.results.tabled import T
from ibm.simulation.running.batches import Batch, Totals, without_failed
from ibm.simulation.running.dispatch import Span

_FLUSH_SECONDS = 1.0
_FLUSH_BYTES = 32_000_000
_CONTENTS, _HISTOGRAMS = "part.json", "tallies.npz"
_KEPT = "The finished replicates are kept: continue with resume (--resume)."


class Checkpoints(Memory):
    def __init__(
        self, model: Model, about: Provenance, out: Location, *, overwrite: bool, resume: bool
    ) -> None:
        super().__init__(model, about)
        self._earlier = _earlier(as_path(out)) if resume else None
        self._folder = Folder(out, overwrite=overwrite or self._earlier is not None)
        self._home = self._folder.path / UNFINISHED
        self._parts: dict[Span, Path] = {}
        self._flushed = time.monotonic()

    def __enter__(self) -> Checkpoints:
        self._folder.__enter__()
        try:
            if self._earlier is None:
                self._begin()
            else:
                self._require_same(self._earlier)
                self._parts = _parts(self._home, repair=True)
        except BaseException:
            self._folder.__exit__()
            raise
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            if error is not None:
                with suppress(SimulationError):  # the disk may be what failed
                    self.flush()
            if error is not None and not self._parts and self._earlier is None:
                self._folder.drop_unfinished()
            elif isinstance(error, KeyboardInterrupt):
                error.args = (_KEPT,)
        finally:
            self._folder.__exit__()

    def finished(self, kind: type[T]) -> T | None:
        return self._open(kind) if self._earlier == self._folder.path else None

    def done(self) -> list[Span]:
        return list(self._parts)

    def add(self, batch: Batch) -> None:
        self._batches.append(batch)
        self._values += sum(table.nbytes for table in batch.tables.values())
        self._values += sum(histogram.counts.nbytes for histogram in batch.totals.histograms.values())
        if self._values > _FLUSH_BYTES:
            self.flush()

    def tick(self) -> None:
        if self._batches and time.monotonic() > self._flushed + _FLUSH_SECONDS:
            self.flush()

    def pieces(self) -> Pieces:
        self.flush()
        parts = [path for _, path in sorted(self._parts.items())]
        for part in parts:
            self.totals.absorb(_read_totals(part))
        return _pieces(parts)

    def result(self, kind: type[T], pieces: Pieces) -> T:
        self._folder.publish(self.model.document, self.about, pieces, _KEPT)
        return self._open(kind)

    def _open(self, kind: type[T]) -> T:
        result = open_result(kind, self._folder.path, read_provenance(self._folder.path))
        result.__dict__["model"] = self.model
        return result

    def _begin(self) -> None:
        with writing(self._folder.path):
            self._folder.drop_unfinished()
            write_description(self._folder.stage(), self.model.document, self.about, {})
            self._folder.staging.rename(self._home)

    def _require_same(self, earlier: Path) -> None:
        """Else the table would not be the one that an unbroken run gives."""

        def facts(about: Provenance) -> dict[str, Any]:
            build = {"the version of ibm": about["versions"]["ibm"], "the platform": about["platform"]}
            values = {"system_size": about["model"]["system_size"]} | about["model"]["parameters"]
            return (
                {"the kind of result": about["kind"], "method": about["method"]}
                | dict(about["arguments"])
                | {f"the model's {name}": value for name, value in values.items()}
                | (build if earlier == self._home else {})
            )

        then, now = facts(read_provenance(earlier)), facts(self.about)
        advice = "Resume with the same, or choose another folder."
        for name in then | now:
            if _in_order(then.get(name)) != _in_order(now.get(name)):
                raise ModelError(
                    f"the run in {self._folder.path} cannot be resumed: {name} was {then.get(name)!r:.80}, "
                    f"and is now {now.get(name)!r:.80}. {advice}"
                )
        try:
            stored = tomllib.loads((earlier / MODEL).read_bytes().decode())
        except (OSError, ValueError):
            stored = {}
        if _essence(stored) != _essence(self.model.document):
            raise ModelError(f"the model differs from the one in {earlier / MODEL}. {advice}")

    def flush(self) -> None:
        """Neighbours in the line make one part."""
        runs: list[list[Batch]] = []
        for batch in sorted(self._batches, key=lambda each: each.start):
            if not runs or runs[-1][-1].stop != batch.start:
                runs.append([])
            runs[-1].append(batch)
        with writing(self._folder.path, _KEPT):
            for run in runs:
                span = (run[0].start, run[-1].stop)
                path = self._home / f"{span[0]}-{span[1]}"
                if not path.exists():  # it does if an interrupt came just after the rename
                    _write_part(self._folder.stage(), run).rename(path)
                self._parts[span] = path
                self._batches = [each for each in self._batches if not span[0] <= each.start < span[1]]
        self._values, self._flushed = 0, time.monotonic()


def stored_arguments(out: Location) -> dict[str, Any]:
    earlier = _earlier(as_path(out))
    return dict(read_provenance(earlier)["arguments"]) if earlier else {}


def finished_so_far(path: Path) -> dict[str, pa.Table]:
    parts = [each for _, each in sorted(_parts(path / UNFINISHED, repair=False).items())]
    if not parts:
        raise ModelError(f"the run in {path} stopped before a replicate had finished. Resume it (--resume).")
    return {name: pa.concat_tables(without_failed(each, ())) for name, each in _pieces(parts).items()}


def _earlier(path: Path) -> Path | None:
    return next((each for each in (path / UNFINISHED, path) if (each / PROVENANCE).exists()), None)


def _in_order(value: Any) -> Any:
    """The order of names is that of columns."""
    return list(value.items()) if isinstance(value, dict) else value


def _essence(document: dict[str, Any]) -> list[Any]:
    """The order of species and traits bears on the random path. The parameters are compared apart."""
    ignored = ("name", "description", "run", "parameters", "system_size")
    order = [(name, list(each.get("traits", ()))) for name, each in document.get("species", {}).items()]
    return [order, {key: value for key, value in document.items() if key not in ignored}]


def _write_part(folder: Path, batches: list[Batch]) -> Path:
    totals = Totals()
    for batch in batches:
        totals.absorb(copy.deepcopy(batch.totals))  # an interrupted flush is done again
    for name in batches[0].tables:
        write_parquet(folder / f"{name}.parquet", [batch.tables[name] for batch in batches])
    if totals.histograms:
        np.savez_compressed(
            folder / _HISTOGRAMS, *(histogram.counts for histogram in totals.histograms.values())
        )
        sync(folder / _HISTOGRAMS)
    contents = {
        "tables": list(batches[0].tables),
        "files": {file.name: digest(file) for file in folder.iterdir()},
        "effort": totals.effort,
        "tallies": [
            [*key, each.replicates, each.reached, str(each.least), str(each.most)]
            for key, each in totals.histograms.items()
        ],
    }
    (folder / _CONTENTS).write_text(json.dumps(contents))
    sync(folder / _CONTENTS)
    return folder


def _read_totals(part: Path) -> Totals:
    contents = json.loads((part / _CONTENTS).read_bytes())
    totals = Totals(Counter(contents["effort"]))
    if contents["tallies"]:
        with np.load(part / _HISTOGRAMS) as arrays:
            for index, (point, key, replicates, reached, *ends) in enumerate(contents["tallies"]):
                totals.histograms[point, key] = Histogram(
                    arrays[f"arr_{index}"], replicates, reached, *map(float, ends)
                )
    return totals


def _parts(home: Path, *, repair: bool) -> dict[Span, Path]:
    """The sound parts. A damaged one counts as not yet run."""
    found = {}
    for path in home.glob("*-*"):
        if not (span := re.fullmatch(r"([0-9]+)-([0-9]+)", path.name)):
            continue
        try:
            files = json.loads((path / _CONTENTS).read_bytes())["files"]
            sound = all(digest(path / Path(name).name) == value for name, value in files.items())
        except (OSError, ValueError, LookupError, TypeError):
            sound = False
        if sound:
            found[int(span[1]), int(span[2])] = path
        elif repair:
            shutil.rmtree(path)
    return found


def _pieces(parts: list[Path]) -> Pieces:
    def of(name: str) -> Iterator[pa.Table]:
        for part in parts:
            yield from StoredTable(part / f"{name}.parquet").pieces()

    names = json.loads((parts[0] / _CONTENTS).read_bytes())["tables"] if parts else ()
    return {name: of(name) for name in names}
