"""Fit to the warm-up's draws the quadratic approximations from which each survey's proposals are made."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from fertjax.inference.chains import take
from fertjax.mixture.pooling import softplus
from fertjax.mixture.pooling.links import Links
from fertjax.mixture.pooling.state import Approximations, Normal, pad_to_lanes

WIDEST_PROPOSAL = 3.0
"""A proposal's standard deviation where the likelihood is flat and no pooled prior bounds it."""
OLD_DRAWS = 3.0
"""The weight of the previous approximation, in draws."""
BLOCK_SURVEYS = 64

Matrices = Float[np.ndarray, "survey effect effect"]


class Quadratic(NamedTuple):
    centre: Float[np.ndarray, "survey effect"]
    slope: Float[np.ndarray, "survey effect"]
    precision: Matrices


def approximate(
    links: Links, quadratic: Quadratic, effects: Float[np.ndarray, "survey draw effect"]
) -> Approximations:
    """Both approximations of each survey, with the surveys along the last axis and padded."""
    not_pooled = np.diag([block not in links.pooled for block in links.effect_blocks])
    precision = quadratic.precision + not_pooled / WIDEST_PROPOSAL**2
    shift = quadratic.slope + np.einsum("sde,se->sd", precision, quadratic.centre)
    logs = softplus.logs_of(links, effects.transpose(2, 0, 1), np)
    low, high = np.exp(np.quantile(logs, (0.16, 0.84), axis=2, keepdims=True))
    log_scale = np.log((high - low) / 2 + 1e-6 * high)
    mean, root = _moments(softplus.to_coordinates(logs, log_scale, np)[0].transpose(1, 2, 0))
    ridge = Normal._make(_padded(part, "edge") for part in (mean, np.linalg.inv(root), root))
    return Approximations(_padded(precision), _padded(shift), _padded(log_scale[..., 0].T, "edge"), ridge)


def _padded(array: Float[np.ndarray, "survey ..."], mode: str = "constant") -> Any:
    return pad_to_lanes(np.moveaxis(array, 0, -1), mode=mode)


def concave(precision: Matrices) -> Matrices:
    """The matrices with their negative eigenvalues set to zero."""
    values, vectors = np.linalg.eigh(precision)
    return (vectors * np.maximum(values, 0)[:, None]) @ vectors.swapaxes(1, 2)


def refit(
    old: Quadratic,
    effects: Float[np.ndarray, "survey draw effect"],
    loglik: Float[np.ndarray, "survey draw"],
) -> Quadratic:
    """`old` corrected by least squares at the chains' draws, so that it is best where the posterior lies."""
    blocks = [slice(start, start + BLOCK_SURVEYS) for start in range(0, len(effects), BLOCK_SURVEYS)]
    parts = [_refit(*take((old, effects, loglik), rows)) for rows in blocks]
    return Quadratic(*map(np.concatenate, zip(*parts, strict=True)))


def _refit(old: Quadratic, effects: np.ndarray, loglik: np.ndarray) -> Quadratic:
    count, _, dim = effects.shape
    centre, root = _moments(effects)
    centred = effects - centre[:, None]
    whiten = np.linalg.inv(root)
    white = centred @ whiten.swapaxes(1, 2)

    slope = old.slope - np.einsum("sde,se->sd", old.precision, centre - old.centre)
    misfit = loglik - ((slope[:, None] - centred @ old.precision / 2) * centred).sum(axis=2)
    misfit = np.where(np.isfinite(misfit).all(axis=1, keepdims=True), misfit, 0)
    row, column = np.triu_indices(dim)
    design = np.concatenate([white, white[..., row] * white[..., column] - (row == column)], axis=2)
    gram = design.swapaxes(1, 2) @ design + OLD_DRAWS * np.eye(design.shape[2])
    response = misfit - misfit.mean(1, keepdims=True)
    change = np.linalg.solve(gram, design.swapaxes(1, 2) @ response[..., None])

    upper = np.zeros((count, dim, dim))
    upper[:, row, column] = change[:, dim:, 0]
    curvature = concave(root.swapaxes(1, 2) @ old.precision @ root - upper - upper.swapaxes(1, 2))
    slope += (whiten.swapaxes(1, 2) @ change[:, :dim])[..., 0]
    return Quadratic(centre, slope, whiten.swapaxes(1, 2) @ curvature @ whiten)


def _moments(draws: Float[np.ndarray, "survey draw dim"]) -> tuple[np.ndarray, np.ndarray]:
    """The mean and a root of the covariance, which has one even if the chains stood still."""
    mean = draws.mean(axis=1)
    centred = draws - mean[:, None]
    covariance = centred.swapaxes(1, 2) @ centred / draws.shape[1]
    return mean, np.linalg.cholesky(covariance + (1e-8 * covariance + 1e-10) * np.eye(draws.shape[2]))
