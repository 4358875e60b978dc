"""Tell R's rds and RData files from Parquet files, and read the former as DataFrames."""

import bz2
import gzip
import lzma
import re
import warnings
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fertjax.data.limits import check_rows, most_unpacked
from fertjax.data.parquet import ParquetFile
from fertjax.runtime.errors import InputError

R, PARQUET = "R", "Parquet"
FRAME_SUFFIXES = frozenset({".rds", ".rdata", ".rda", ".parquet"})
LABELS = "fertjax_value_labels"
"""The key, in a DataFrame's `attrs`, of each column's value labels."""

_STARTS = {R: rb"RD[XA][23]\r?\n|X\n\0\0\0[\x02\x03]", PARQUET: rb"PAR1[\x15\x19]"}
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_R_TEXT = re.compile(rb"\x00\x09\0\0\0([\x01-\x20])([A-Za-z][\w.]*)")
"""How R stores a string: its type, its length and its characters."""
MOST_SCANNED_BYTES = 1 << 31
R_GROWTH = 2000
"""A survey that is mostly NA packs some 500 times, and rdata holds it three times over."""


def format_of(head: bytes) -> str | None:
    """`R` or `PARQUET` for a file that begins like this, once any gzip is undone; else None."""
    if head.startswith((b"BZh", b"\xfd7zXZ")):
        return R  # Nothing else that is read comes packed so.
    return next((name for name, start in _STARTS.items() if re.match(start, head)), None)


def column_names(path: Path, head: bytes) -> list[str]:
    """Those of a Parquet file, or every short text of an R file, which is quicker to scan than to parse."""
    try:
        if format_of(head) == PARQUET:
            return ParquetFile(path, str(path)).names
        with path.open("rb") as raw:
            first = raw.read(6)
        opener: Any = next((one for start, one in _OPENERS.items() if first.startswith(start)), open)
        names, scanned, most = set(), 0, min(MOST_SCANNED_BYTES, most_unpacked(path.stat().st_size))
        with opener(path, "rb") as stream:
            while (block := stream.read(1 << 24)) and scanned < most:
                names |= {text[: size[0]] for size, text in _R_TEXT.findall(block)}
                scanned += len(block)
        return [name.decode() for name in names]
    except (InputError, OSError, EOFError, lzma.LZMAError, zlib.error):
        return []  # Whichever reader gets it will name the fault.


def r_frames(
    source: Path | bytes, origin: str, file_bytes: int, most_bytes: float
) -> dict[str, pd.DataFrame]:
    """The data frames, matrices and tables of an R file, by name. Nothing in it is run."""
    from fertjax.runtime.confinement import parse_confined

    return parse_confined(origin, file_bytes, R_GROWTH, _parse_r, source, origin, file_bytes, most_bytes)


def _parse_r(
    source: Path | bytes, origin: str, file_bytes: int, most_bytes: float
) -> dict[str, pd.DataFrame]:
    import rdata

    try:
        data = _unpacked(source if isinstance(source, bytes) else source.read_bytes(), origin, most_bytes)
        with warnings.catch_warnings(action="ignore"):  # Of classes that it takes for their parent class.
            parsed = rdata.parser.parse_data(data)
            constructors = {**rdata.conversion.DEFAULT_CLASS_MAP, "haven_labelled": _labelled, "Date": _dates}
            content = rdata.conversion.convert(parsed, constructors, default_encoding="utf-8")
        objects = content if isinstance(content, Mapping) else {"": content}
        frames = {str(name): frame for name, one in objects.items() if (frame := _as_frame(one)) is not None}
    except (InputError, MemoryError):
        raise
    except Exception as error:  # A damaged file raises whatever its parser does.
        raise InputError(
            f"{origin}: it cannot be read as an R file ({error}); save it with write.csv"
        ) from error
    if not frames:
        raise InputError(f"{origin}: this R file holds no data frame, matrix or table")
    check_rows(origin, max(map(len, frames.values())), file_bytes)
    return frames


def _unpacked(data: bytes, origin: str, most_bytes: float) -> bytes:
    if not data.startswith((b"BZh", b"\xfd7zXZ")):
        return data
    unpacker = bz2.BZ2Decompressor() if data.startswith(b"BZh") else lzma.LZMADecompressor()
    data = unpacker.decompress(data, int(most_bytes) + 1)
    if len(data) > most_bytes:
        raise InputError(f"{origin}: it unpacks past the limit of {most_bytes / 2**20:,.0f} MB")
    return data


def _labelled(values: Any, attributes: Mapping[str, Any]) -> Any:
    """A column that haven read from Stata, as a categorical whose categories remember their labels."""
    labels: Any = attributes.get("labels")
    if np.asarray(values).dtype.kind not in "fi" or not hasattr(labels, "coords"):
        return values
    names = labels.coords[labels.dims[0]].to_numpy()
    label_of = {float(code): str(name) for code, name in zip(labels.to_numpy(), names, strict=True)}
    column = pd.Categorical(np.ma.filled(np.ma.asarray(values).astype(float), np.nan))
    return column.rename_categories(lambda code: _Code(code, label_of.get(code, "")))


class _Code:
    def __init__(self, value: float, label: str) -> None:
        self.value, self.label = value, label


def _dates(days: Any, _: Mapping[str, Any]) -> Any:
    return pd.to_datetime(np.ma.filled(np.ma.asarray(days).astype(float), np.nan), unit="D").array


def _as_frame(content: Any) -> pd.DataFrame | None:
    if hasattr(content, "dims") and content.ndim in (1, 2):
        content = content.to_pandas()
    if isinstance(content, pd.Series):
        return content.rename_axis("parity").reset_index(name="count")
    if not isinstance(content, pd.DataFrame):
        return None
    frame, labels = content.rename(columns=str), {}
    for name, column in frame.select_dtypes("category").items():
        codes = list(column.cat.categories)
        if codes and isinstance(codes[0], _Code):
            labels[name] = {code.value: code.label for code in codes if code.label}
            frame[name] = column.cat.rename_categories([code.value for code in codes]).astype(float)
    frame.attrs[LABELS] = labels
    return frame
