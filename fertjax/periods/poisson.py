"""Weighted Poisson regressions for many populations at once, by Newton's method.

    log rate = constant + age + parity + period + duration + t (slope + phi1 d + phi2 d^2 + phi3 ln d)

Each of these nine terms takes one coefficient, which a row of cells names in `columns`. A model without some
term points it at a coefficient that is held at zero. `added` names the coefficients of the terms in
`interactions`. Every model is cut into blocks of one shape, and blocks of different populations share a call,
so one compiled program serves any number and size of surveys.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from fertjax.inference.hardware import Hardware
from fertjax.inference.programs import Loaded, load_on_one_device
from fertjax.periods.cells import Cells
from fertjax.periods.episodes import TICKS
from fertjax.periods.interactions import BASIS, POWERS, basis_rows
from fertjax.runtime.threads import thread_pool

TERMS, COEFFICIENTS = 9, 144
SPARE = COEFFICIENTS - 1
"""The coefficient that is always zero."""

MID_1987 = 1051
COVARIATE_OF_TERM = np.array([0, 0, 0, 0, 0, 1, 2, 3, 4])
BLOCK_ROWS, BLOCKS = 512, 8
_CALLS_AHEAD = 16
MAX_STEPS, TOLERANCE, ALIASED_BELOW = 60, 1e-6, 1e-10


def covariates(elapsed: Any, date: Any, xp: Any = np) -> list[Any]:
    """1, t, t d, t d^2 and t ln d, where t is years from mid-1987 and d is months since the last birth."""
    d, t = elapsed / (2 * TICKS), (date / (2 * TICKS) - MID_1987) / 12
    return [xp.ones_like(t), t, t * d, t * d * d, t * xp.log(d)]


def linear_predictor(
    coefficients: Any, columns: Iterable[Any], z: list[Any], added: Any, basis_row: Any
) -> Any:
    """The log rates, in NumPy or JAX, given each term's column, the `covariates` and the rows of `BASIS`."""
    log_rate = sum(coefficients[column] * z[k] for column, k in zip(columns, COVARIATE_OF_TERM, strict=True))
    for power in np.unique(POWERS[: len(added)]).tolist():
        log_rate += (BASIS @ (coefficients[added] * (power == POWERS)))[basis_row] * z[1] ** power
    return log_rate


class Problem(NamedTuple):
    """One regression. Coefficients that are not `free` keep their `start`.

    Regressions that are fitted together have cells of one width, and all the `added` terms or none.
    """

    cells: Cells
    columns: Int[np.ndarray, "row term"]
    start: Float[np.ndarray, " coefficient"]
    free: Bool[np.ndarray, " coefficient"]
    added: Int[np.ndarray, " added"] = np.zeros(0, int)


class PoissonFit(NamedTuple):
    """`inverse` is that of the information matrix, with zeros for the coefficients that were held."""

    coefficients: Float[np.ndarray, " coefficient"]
    inverse: Float[np.ndarray, "coefficient coefficient"]
    aliased: Bool[np.ndarray, " coefficient"]
    converged: bool


class Block(NamedTuple):
    """Rows of one regression's cells. `basis_row` is the row of `BASIS`."""

    columns: Int[Array, "*block row term"]
    elapsed: Int[Array, "*block row width"]
    date: Int[Array, "*block row width"]
    births: Float[Array, "*block row width"]
    exposure: Float[Array, "*block row width"]
    basis_row: Int[Array, "*block row"]
    added: Int[Array, "*block added"]


def derivatives(
    coefficients: Float[Array, " coefficient"], block: Block
) -> tuple[Float[Array, ""], Float[Array, " coefficient"], Float[Array, "coefficient coefficient"]]:
    """One block's log likelihood, score and information."""
    z = covariates(block.elapsed.astype(float), block.date.astype(float), jnp)
    by_term = block.columns.T[..., None]
    log_rate = linear_predictor(coefficients, by_term, z, block.added, block.basis_row[:, None])
    expected = jnp.where(block.exposure > 0, block.exposure * jnp.exp(log_rate), 0)
    residuals = jnp.stack([((block.births - expected) * x).sum(axis=1) for x in z], axis=1)
    score = jnp.zeros(COEFFICIENTS).at[block.columns].add(residuals[:, COVARIATE_OF_TERM])
    moments = {(a, b): (expected * z[a] * z[b]).sum(axis=1) for b in range(len(z)) for a in range(b + 1)}
    left, right = np.triu_indices(TERMS)
    pairs = zip(COVARIATE_OF_TERM[left].tolist(), COVARIATE_OF_TERM[right].tolist(), strict=True)
    products = jnp.stack([moments[pair] for pair in pairs], axis=1) * np.where(left == right, 0.5, 1)
    slots = block.columns[:, left] * COEFFICIENTS + block.columns[:, right]
    half = jnp.zeros(COEFFICIENTS**2).at[slots].add(products).reshape(COEFFICIENTS, COEFFICIENTS)
    if len(block.added):
        added = (
            jnp.asarray(BASIS)[block.basis_row, None] * jnp.stack([z[0], z[1], z[1] ** 2], -1)[..., POWERS]
        )
        weighted = expected[..., None] * added
        score = score.at[block.added].add(jnp.einsum("rw,rwa->a", block.births - expected, added))
        cross = jnp.stack([(x[..., None] * weighted).sum(axis=1) for x in z], axis=1)
        columns = jnp.zeros((COEFFICIENTS, len(POWERS))).at[block.columns].add(cross[:, COVARIATE_OF_TERM])
        columns = columns.at[block.added].add(jnp.einsum("rwa,rwb->ab", weighted, added) / 2)
        half = half.at[:, block.added].add(columns)
    return (block.births * log_rate - expected).sum(), score, half + half.T


def fit(problems: Iterable[Problem], hardware: Hardware | None = None) -> list[PoissonFit]:
    """The maximum likelihood fit of each problem. A Newton step that lowers a likelihood is halved."""
    starts, frees, totals = [], [], []

    def blocks() -> Iterator[tuple[int, list[np.ndarray]]]:
        for owner, problem in enumerate(problems):
            starts.append(problem.start)
            frees.append(problem.free)
            totals.append(problem.cells.births.sum())
            cells = problem.cells
            basis_row = basis_rows(cells.classes) if len(problem.added) else np.zeros(len(problem.columns))
            arrays = (problem.columns.astype(np.int32), *cells[1:], basis_row.astype(np.int32))
            for first in range(0, len(problem.columns), BLOCK_ROWS):
                yield owner, [*(array[first : first + BLOCK_ROWS] for array in arrays), problem.added]

    hardware = hardware or Hardware.choose()
    with jax.enable_x64(True):
        calls = [(owners, jax.device_put(block, hardware.devices[0])) for owners, block in _batches(blocks())]
    if not calls:
        return []
    program = load_on_one_device(
        derivatives, hardware, BLOCKS, (np.zeros((BLOCKS, COEFFICIENTS)), calls[0][1])
    )
    with thread_pool() as pool:
        evaluate = partial(_evaluate, program, pool, calls)
        return _newton(evaluate, np.array(starts), np.array(frees), np.array(totals))


def _batches(blocks: Iterator[tuple[int, list[np.ndarray]]]) -> Iterator[tuple[np.ndarray, Block]]:
    """Stack the blocks, padded, for calls of `derivatives`. Each comes with the number of its problem."""
    while batch := list(islice(blocks, BLOCKS)):
        owners, contents = zip(*batch, strict=True)
        *by_row, added = contents[0]
        arrays = [np.zeros((BLOCKS, BLOCK_ROWS, *field.shape[1:]), field.dtype) for field in by_row]
        arrays.append(np.full((BLOCKS, len(added)), SPARE))
        arrays[1] += 1  # A duration of zero has no logarithm.
        for slot, block in enumerate(contents):
            for array, field in zip(arrays, block, strict=True):
                array[slot, : len(field)] = field
        yield np.resize(owners, BLOCKS), Block._make(arrays)


def _evaluate(
    program: Loaded,
    pool: Executor,
    calls: list[tuple[np.ndarray, Block]],
    coefficients: np.ndarray,
    active: np.ndarray,
) -> list[np.ndarray]:
    """Each problem's log likelihood, score and information, summed over its blocks."""

    def run(call: tuple[np.ndarray, Block]) -> Any:
        owners, block = call
        return program.meter.fetch(program.start(coefficients[owners], block))

    sums = [np.zeros((len(active), *[COEFFICIENTS] * rank)) for rank in range(3)]
    needed = [(owners, block) for owners, block in calls if active[owners].any()]
    # A few calls ahead keep the device busy; all of them at once would fill the memory with their results.
    for first in range(0, len(needed), _CALLS_AHEAD):
        ahead = needed[first : first + _CALLS_AHEAD]
        for (owners, _), parts in zip(ahead, pool.map(run, ahead), strict=True):
            for total, part in zip(sums, parts, strict=True):
                for owner, contribution in zip(owners, part, strict=True):
                    total[owner] += contribution
    return sums


def _newton(
    evaluate: Callable[..., list[np.ndarray]], best: np.ndarray, free: np.ndarray, births: np.ndarray
) -> list[PoissonFit]:
    count = len(best)
    best_likelihood, step = np.full(count, -np.inf), np.zeros_like(best)
    inverse, aliased = np.zeros((count, COEFFICIENTS, COEFFICIENTS)), np.zeros_like(free)
    active, converged = np.ones(count, bool), np.zeros(count, bool)
    for number in range(MAX_STEPS):
        likelihood, score, information = evaluate(best + step, active)
        if number == 0:
            aliased = _aliased(information, free)
            free = free & ~aliased
            # The typical size of each covariate, so that the tolerance is one of log rates.
            size = np.maximum(np.sqrt(np.einsum("nii->ni", information) / births[:, None]), 1)
        finite = np.isfinite(information).all(axis=(1, 2))
        better = active & finite & (likelihood >= best_likelihood - 1e-10 * births)
        best[better], best_likelihood[better] = (best + step)[better], likelihood[better]
        inverse[better] = _inverse(information[better], free[better])
        step = np.where(better[:, None], np.einsum("nij,nj->ni", inverse, np.nan_to_num(score)), step / 2)
        done = better & (np.abs(step * size).max(axis=1) < TOLERANCE)
        best[done] += step[done]
        converged |= done
        active &= ~done & np.isfinite(step).all(axis=1)
        step[~active] = 0
        if not active.any():
            break
    return [PoissonFit(*fields) for fields in zip(best, inverse, aliased, converged.tolist(), strict=True)]


def _correlations(information: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    diagonal = np.einsum("nii->ni", information)
    scale = np.where(free & (diagonal > 0), np.maximum(diagonal, 1e-200) ** -0.5, 0)
    outer = scale[:, :, None] * scale[:, None, :]
    return information * outer, outer


def _aliased(information: np.ndarray, free: np.ndarray) -> Bool[np.ndarray, "problem coefficient"]:
    """The coefficients whose covariates are combinations of earlier ones."""
    rest, aliased = _correlations(information, free)[0], np.zeros_like(free)
    for k in range(COEFFICIENTS):
        pivot = rest[:, k, k]
        aliased[:, k] = free[:, k] & (pivot < ALIASED_BELOW)
        row = rest[:, k, k:] / np.sqrt(np.where(pivot < ALIASED_BELOW, np.inf, pivot))[:, None]
        rest[:, k:, k:] -= row[:, :, None] * row[:, None, :]
    return aliased


def _inverse(information: np.ndarray, free: np.ndarray) -> np.ndarray:
    scaled, outer = _correlations(information, free)
    # The tiny ridge keeps a fit that is running off to infinity from stopping the others.
    return np.linalg.inv(scaled + np.eye(COEFFICIENTS) * np.where(free, 1e-15, 1)[:, None]) * outer
