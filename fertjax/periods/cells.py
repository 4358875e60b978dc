"""Collapse episodes that have the same covariates, which leaves the Poisson likelihood as it is."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from fertjax.periods.episodes import Episodes

WIDTH = 16
"""Cells in a row. They share their classes, so the fit sums along rows and scatters only once for each."""

_CLASS_BITS, _ELAPSED_BITS, _DATE_BITS = 6, 16, 20
_DATE_ZERO = 1 << (_DATE_BITS - 1)
_MERGE_FROM = 2_000_000


class Cells(NamedTuple):
    """The columns of `Episodes`, in padded rows. Padding has no births and no exposure."""

    classes: Int[np.ndarray, "4 row"]
    elapsed: Int[np.ndarray, "row width"]
    date: Int[np.ndarray, "row width"]
    births: Float[np.ndarray, "row width"]
    exposure: Float[np.ndarray, "row width"]


def collapse(batches: Iterable[Episodes], width: int = WIDTH) -> Cells:
    """The cells of all these episodes, of which only a few batches are held at a time."""
    parts: list[tuple[np.ndarray, ...]] = [(np.zeros(0, np.int64), np.zeros(0), np.zeros(0))]
    for episodes in batches:
        parts.append((_packed_covariates(episodes), episodes.births, episodes.exposure))
        if sum(len(part[0]) for part in parts[1:]) > _MERGE_FROM:
            parts = [_sum_by_key(parts)]
    key, births, exposure = _sum_by_key(parts)
    classes = key >> (_ELAPSED_BITS + _DATE_BITS)
    run_starts = np.flatnonzero(np.diff(classes, prepend=-1))
    column = (np.arange(len(key)) - np.repeat(run_starts, np.diff(run_starts, append=len(key)))) % width
    row_classes = classes[column == 0]
    slot = (np.cumsum(column == 0) - 1) * width + column

    def padded(values: np.ndarray, dtype: type, fill: int = 0) -> np.ndarray:
        table: np.ndarray = np.full(len(row_classes) * width, fill, dtype)
        table[slot] = values
        return table.reshape(-1, width)

    class_shifts = _CLASS_BITS * np.array([3, 2, 1, 0])
    return Cells(
        (row_classes >> class_shifts[:, None]) & ((1 << _CLASS_BITS) - 1),
        padded((key >> _DATE_BITS) & ((1 << _ELAPSED_BITS) - 1), np.uint16, fill=1),
        padded((key & ((1 << _DATE_BITS) - 1)) - _DATE_ZERO, np.int32),
        padded(births, np.float64),
        padded(exposure, np.float64),
    )


def _packed_covariates(episodes: Episodes) -> Int[np.ndarray, " episode"]:
    """An integer key whose bits hold the four classes, then the duration, then the date."""
    key = np.zeros(len(episodes.date), np.int64)
    for levels in episodes.classes:
        key = (key << _CLASS_BITS) | levels
    key = (key << _ELAPSED_BITS) | episodes.elapsed
    return (key << _DATE_BITS) | (episodes.date + _DATE_ZERO)


def _sum_by_key(parts: list[tuple[np.ndarray, ...]]) -> tuple[np.ndarray, ...]:
    key, *sums = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(key)
    key = key[order]
    run_starts = np.flatnonzero(np.diff(key, prepend=-1))
    return key[run_starts], *(np.add.reduceat(values[order], run_starts) for values in sums)
