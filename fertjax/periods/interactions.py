"""The terms that the extended model adds to the paper's regression of later births.

The paper gives all mothers one shape of rates by duration. But older mothers, and those of low parity for
their age, are more often sterile or have stopped, so their rates fall faster with duration. Early periods see
only the young, and the trends would take up the difference.

Each term is a pattern over the classes of age, parity and duration, times a power of the date in decades.

    shape by age and parity:  (a + a^2 + j) x (s1 + s2 + s3) + a x j + a x j x s1
    added trends:             T x (s2 + s3 + a + a x s1 + j x s1 + a x j) + T^2 x (s1 + s2 + s3)

Each product has its own coefficient. `a` is decades of age from 30, `j` is ln(parity / 3), and `T` is decades
from mid-1987. `s1` is ln(duration / 30 months), and with `s2` and `s3` it forms a natural cubic spline.
Under 5,000 later births a model loses the added trends, and under 500 all these terms.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from fertjax.periods.episodes import MIDPOINTS, SINGLE_AGES, TOP_PARITY

DECADE = 10
KNOTS = np.log(np.array([13.5, 27, 45, 114]) / 30)
"""The midpoints of four duration classes. The spline is straight beyond them, where births are few."""

SHAPE = len(SINGLE_AGES), TOP_PARITY, len(MIDPOINTS)


def _natural_spline(x: np.ndarray) -> list[np.ndarray]:
    cubes = [np.maximum(x - knot, 0) ** 3 for knot in KNOTS]
    bends = [(cube - cubes[-1]) / (KNOTS[-1] - knot) for cube, knot in zip(cubes[:-1], KNOTS, strict=False)]
    return [x, *(bend - bends[-1] for bend in bends[:-1])]


_AGE = (np.append(14, SINGLE_AGES[1:] + 0.5)[:, None, None] - 30) / DECADE
_FACTORS = {"a": _AGE, "a^2": _AGE**2, "j": np.log(np.arange(1, TOP_PARITY + 1) / 3)[:, None]}
_FACTORS |= dict(zip(("s1", "s2", "s3"), _natural_spline(np.log(MIDPOINTS / 30)), strict=True))

# The paper's own t x ln d stands for T x s1. With it, no estimate depends on where time has its zero.
_BY_POWER = (
    [*(f"{factor} x s{k}" for factor in ("a", "a^2", "j") for k in (1, 2, 3)), "a x j", "a x j x s1"],
    ["s2", "s3", "a", "a x s1", "j x s1", "a x j"],
    ["s1", "s2", "s3"],
)
_TERMS = [(power, name) for power, names in enumerate(_BY_POWER) for name in names]
_PATTERN_NAMES = list(dict.fromkeys(name for _, name in _TERMS))

NAMES = [("", "T x ", "T^2 x ")[power] + name for power, name in _TERMS]
POWERS = np.array([power for power, _ in _TERMS])
PATTERN_OF_TERM = np.array([_PATTERN_NAMES.index(name) for _, name in _TERMS])
PATTERNS: Float[np.ndarray, "age parity duration pattern"] = np.ones((*SHAPE, len(_PATTERN_NAMES)))
for _pattern, _name in enumerate(_PATTERN_NAMES):
    for _factor in _name.split(" x "):
        PATTERNS[..., _pattern] *= _FACTORS[_factor]
BASIS: Float[np.ndarray, "place term"] = PATTERNS[..., PATTERN_OF_TERM].reshape(-1, len(NAMES))
BASIS = BASIS / DECADE**POWERS
"""Each term's covariate is its column times t to its power, with t in years."""


def basis_rows(classes: Sequence[np.ndarray] | np.ndarray) -> Int[np.ndarray, " row"]:
    """The rows of `BASIS` for classes of age, parity, period and duration. First births use none."""
    age, parity, _, duration = classes
    return np.ravel_multi_index((age, np.maximum(parity - 1, 0), duration), SHAPE)
