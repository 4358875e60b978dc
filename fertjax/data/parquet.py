"""Parquet files, through pyarrow, which is loaded only when one is read."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

import pandas as pd

from fertjax.data.limits import check_rows, most_unpacked, packed_too_well
from fertjax.runtime.errors import InputError


class ParquetFile:
    """A Parquet file's columns, read on demand."""

    def __init__(self, source: Path | bytes, origin: str) -> None:
        try:
            from pyarrow import parquet
        except ImportError as error:
            raise InputError(f"{origin}: Parquet files need pyarrow; run pip install pyarrow") from error
        self._origin = origin
        file_bytes = len(source) if isinstance(source, bytes) else source.stat().st_size
        self._source, self._most_bytes = source, most_unpacked(file_bytes)
        with self._opened() as stream:
            file = self._guarded(parquet.ParquetFile, stream)
            schema, metadata = self._guarded(lambda: file.schema_arrow), file.metadata
        self.names: list[str] = schema.names
        self.rows: int = metadata.num_rows
        groups = [metadata.row_group(group) for group in range(metadata.num_row_groups)]
        columns = [[group.column(k) for group in groups] for k in range(metadata.num_columns)]
        values = [sum(chunk.num_values for chunk in chunks) for chunks in columns]
        check_rows(origin, max([self.rows, *values]), file_bytes)
        if sum(chunk.total_uncompressed_size for chunks in columns for chunk in chunks) > most_unpacked(
            file_bytes
        ):
            raise packed_too_well(origin)
        self._bytes = {
            chunks[0].path_in_schema: count * max(8, metadata.schema.column(k).length)
            for k, (chunks, count) in enumerate(zip(columns, values, strict=True))
            if chunks
        }
        self._texts = [
            chunks[0].path_in_schema
            for chunks in columns
            if chunks and chunks[0].physical_type == "BYTE_ARRAY"
        ]

    def read(self, names: Sequence[str] | None = None) -> pd.DataFrame:
        """These columns, or all with the index that pandas stored."""
        from pyarrow import parquet

        wanted = [
            path for path in self._bytes if names is None or path in names or path.split(".")[0] in names
        ]
        if sum(self._bytes[path] for path in wanted) > self._most_bytes:
            raise packed_too_well(self._origin)

        def read() -> pd.DataFrame:
            # As categories, a long text that fills every row is held once.
            file = parquet.ParquetFile(stream, read_dictionary=self._texts)
            return file.read(names, use_threads=False).to_pandas(ignore_metadata=names is not None)

        with self._opened() as stream:
            return self._guarded(read)

    def _opened(self) -> IO[bytes]:
        """pyarrow cannot itself open a file whose name is not UTF-8."""
        return io.BytesIO(self._source) if isinstance(self._source, bytes) else self._source.open("rb")

    def _guarded(self, function: Any, *arguments: Any) -> Any:
        try:
            return function(*arguments)
        except (OSError, ValueError, NotImplementedError, TypeError, KeyError) as error:
            raise InputError(
                f"{self._origin}: this Parquet file is damaged or cut short ({error})"
            ) from error
