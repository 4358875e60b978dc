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
        parts.append((_key(episodes), episodes.births, episodes.exposure))
        if sum(len(part[0]) for part in parts[1:]) > _MERGE_FROM:
            parts = [_merged(parts)]
    key, births, exposure = _merged(parts)
    group = key >> (_ELAPSED_BITS + _DATE_BITS)
    opens = np.flatnonzero(np.diff(group, prepend=-1))
    column = (np.arange(len(key)) - np.repeat(opens, np.diff(opens, append=len(key)))) % width
    heads = group[column == 0]
    slot = (np.cumsum(column == 0) - 1) * width + column

    def padded(values: np.ndarray, dtype: type, fill: int = 0) -> np.ndarray:
        table: np.ndarray = np.full(len(heads) * width, fill, dtype)
        table[slot] = values
        return table.reshape(-1, width)

    return Cells(
        (heads >> _CLASS_BITS * np.arange(4)[::-1, None]) % (1 << _CLASS_BITS),
        padded((key >> _DATE_BITS) & ((1 << _ELAPSED_BITS) - 1), np.uint16, fill=1),
        padded((key & ((1 << _DATE_BITS) - 1)) - _DATE_ZERO, np.int32),
        padded(births, np.float64),
        padded(exposure, np.float64),
    )


def _key(episodes: Episodes) -> Int[np.ndarray, " episode"]:
    key = np.zeros(len(episodes.date), np.int64)
    fields = [(own, _CLASS_BITS) for own in episodes.classes]
    for values, bits in (
        *fields,
        (episodes.elapsed, _ELAPSED_BITS),
        (episodes.date + _DATE_ZERO, _DATE_BITS),
    ):
        key <<= bits
        key |= values
    return key


def _merged(parts: list[tuple[np.ndarray, ...]]) -> tuple[np.ndarray, ...]:
    key, *sums = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(key)
    key = key[order]
    opens = np.flatnonzero(np.diff(key, prepend=-1))
    return key[opens], *(np.add.reduceat(values[order], opens) for values in sums)
