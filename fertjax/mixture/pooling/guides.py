"""Fit the likenesses of each survey that guide the proposals to the draws of the warm-up."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from fertjax.mixture.pooling import chart
from fertjax.mixture.pooling.links import Links
from fertjax.mixture.pooling.state import Guides, Normal, filled

WIDEST_GUIDE = 3.0
"""A proposal's standard deviation where the likelihood is flat and no pooled prior bounds it."""
OLD_DRAWS = 3.0
"""The weight of the old likeness, in draws."""
BLOCK_SURVEYS = 64


class Quadratic(NamedTuple):
    centre: Float[np.ndarray, "survey effect"]
    slope: Float[np.ndarray, "survey effect"]
    precision: Float[np.ndarray, "survey effect effect"]


def guides_from(
    links: Links, quadratic: Quadratic, effects: Float[np.ndarray, "survey draw effect"]
) -> Guides:
    """As the chains take them."""
    precision = (
        quadratic.precision + np.diag([block not in links.pooled for block in links.owners]) / WIDEST_GUIDE**2
    )
    shift = quadratic.slope + np.einsum("sde,se->sd", precision, quadratic.centre)
    logs = chart.logs_of(links, effects.transpose(2, 0, 1), np)
    low, high = np.exp(np.quantile(logs, (0.16, 0.84), axis=2, keepdims=True))
    log_scale = np.log((high - low) / 2 + 1e-6 * high)
    mean, root = _moments(chart.straighten(logs, log_scale, np)[0].transpose(1, 2, 0))
    found = Guides._make(
        (precision, shift, log_scale[..., 0].T, Normal._make((mean, np.linalg.inv(root), root)))
    )
    return jax.tree.map(lambda part: filled(np.moveaxis(part, 0, -1), mode="edge"), found)._replace(
        precision=filled(np.moveaxis(precision, 0, -1)), shift=filled(shift.T)
    )


def concave(
    precision: Float[np.ndarray, "survey effect effect"],
) -> Float[np.ndarray, "survey effect effect"]:
    """Flatten the directions that curve the wrong way."""
    values, vectors = np.linalg.eigh(precision)
    return (vectors * np.maximum(values, 0)[:, None]) @ vectors.swapaxes(1, 2)


def refit(
    old: Quadratic,
    effects: Float[np.ndarray, "survey draw effect"],
    evidence: Float[np.ndarray, "survey draw"],
) -> Quadratic:
    """By least squares at the chains' own draws, so that it is best where the posterior lies."""
    blocks = [slice(start, start + BLOCK_SURVEYS) for start in range(0, len(effects), BLOCK_SURVEYS)]
    parts = [
        _refit(Quadratic(*(part[rows] for part in old)), effects[rows], evidence[rows]) for rows in blocks
    ]
    return Quadratic(*map(np.concatenate, zip(*parts, strict=True)))


def _refit(old: Quadratic, effects: np.ndarray, evidence: np.ndarray) -> Quadratic:
    count, _, dim = effects.shape
    centre, root = _moments(effects)
    centred, whiten = effects - centre[:, None], np.linalg.inv(root)
    white = centred @ whiten.swapaxes(1, 2)

    slope = old.slope - np.einsum("sde,se->sd", old.precision, centre - old.centre)
    misfit = evidence - ((slope[:, None] - centred @ old.precision / 2) * centred).sum(axis=2)
    misfit = np.where(np.isfinite(misfit).all(axis=1, keepdims=True), misfit, 0)
    row, column = np.triu_indices(dim)
    design = np.concatenate([white, white[..., row] * white[..., column] - (row == column)], axis=2)
    gram = design.swapaxes(1, 2) @ design + OLD_DRAWS * np.eye(design.shape[2])
    change = np.linalg.solve(
        gram, design.swapaxes(1, 2) @ (misfit - misfit.mean(1, keepdims=True))[..., None]
    )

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
