"""A result's tables in Arrow's form, in memory or in files, and read piece by piece."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from ibm.disk import LockedFolder
from ibm.simulation.results.folders import CHUNK_ROWS, Location, as_path, write_csv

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


class ArrowTables(dict[str, pa.Table | StoredTable]):
    def pieces(self, name: str, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        """A table in pieces that fit in memory; at least one."""
        table = self[name]
        if isinstance(table, StoredTable):
            yield from table.pieces(columns)
        else:
            for first in range(0, max(len(table), 1), CHUNK_ROWS):
                yield table.select(columns or table.column_names).slice(first, CHUNK_ROWS)

    @property
    def cells(self) -> int:
        return sum(each.num_rows * len(each.schema) for each in self.values())

    def write_csv(self, folder: Location) -> None:
        with LockedFolder(as_path(folder)) as locked, locked.replacing() as staging:
            self.stage_csv(staging)

    def stage_csv(self, folder: Path) -> None:
        for name in self:
            write_csv(folder, name, self.pieces(name))
