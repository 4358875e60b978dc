"""Fit the groups' ridges to the warm-up's draws. What may be noise is set to zero."""

import numpy as np
from jaxtyping import Float

from fertjax.mixture.pooling.approximations import matvec
from fertjax.mixture.pooling.problem import Problem
from fertjax.mixture.pooling.ridges import Bend, Ridges, directions_in, group_of_surveys, monomials, twisting

Draws = Float[np.ndarray, "draw coordinate lane"]
Table = Float[np.ndarray, "draw column"]

SIGNIFICANT = 2.5
"""A coefficient within this many standard errors of zero is taken as zero."""


def ridges_for(problem: Problem, groups: Draws, surveys: Draws, roots: Draws, predictors: Draws) -> Ridges:
    """From the unbent coordinates, the surveys' conditional deviations and their expected effects."""
    ridges = Ridges.straight(problem)._replace(typical_root=np.median(roots, axis=0))
    count, group_of = directions_in(problem), group_of_surveys(problem)
    for group in np.unique(group_of[problem.present]):
        members = np.flatnonzero((group_of == group) & problem.present)
        basis = _loosest_first(groups[..., group], predictors[..., members].reshape(len(groups), -1), count)
        along, across = np.split(groups[..., group] @ basis, [count], axis=1)
        root = np.linalg.cholesky(np.atleast_2d(np.cov(along.T)) + 1e-3 * np.eye(count))
        # The longer a ridge, the less exactly it is straightened, and the shorter the steps along it must be.
        root /= 1 + np.log(np.maximum(np.linalg.norm(root, axis=0), 1)) / 4
        terms = monomials(np.linalg.solve(root, (along - along.mean(axis=0)).T)).T

        bend = Bend.straight(terms.shape[1], len(basis), 1)
        bend.mean[0, 0, :count], bend.root[0, :count, :count] = along.mean(axis=0), root.T
        if across.size:
            rest = _bend_for(terms, across[..., None], np.ones_like(across)[..., None])
            bend.mean[..., count:], bend.widening[:, count:] = rest.mean, rest.widening
            bend.root[:, count:, count:], bend.twist[:, count:, count:] = rest.root, rest.twist
        for whole, part in zip(ridges.groups, bend, strict=True):
            whole[group] = part[0] @ basis.T if part.ndim == 3 else part[0]
        weights = roots[..., members] / ridges.typical_root[:, members]
        for whole, part in zip(ridges.surveys, _bend_for(terms, surveys[..., members], weights), strict=True):
            whole[members] = part
    return ridges


def _loosest_first(coordinates: Table, effects: Table, count: int) -> Float[np.ndarray, "coordinate column"]:
    """An orthonormal basis. Its first columns explain the most variance of the effects on their own scale."""
    centred = coordinates - coordinates.mean(axis=0)
    root = np.linalg.cholesky(centred.T @ centred + 0.01 * len(centred) * np.eye(centred.shape[1]))
    explained = np.linalg.solve(root, centred.T @ effects)
    leading = np.linalg.eigh(explained @ explained.T)[1][:, ::-1][:, :count]
    return np.linalg.qr(np.linalg.solve(root.T, leading), mode="complete")[0]


def _bend_for(terms: Table, values: Draws, weights: Draws) -> Bend:
    draws, size, _ = values.shape
    noise, identity = draws**-0.5, np.eye(size)
    mean = _regression(terms, values, weights)
    residuals = (values - weights * np.tensordot(terms, mean, 1)).transpose(2, 1, 0)

    root = np.linalg.cholesky(residuals @ residuals.mT / (draws - terms.shape[1]) + 1e-3 * identity)
    white = np.linalg.inv(root) @ residuals
    scale = root.diagonal(axis1=1, axis2=2)[..., None]
    root = scale * _denoised(np.tril(root / scale, -1), noise) + identity * np.exp(
        _denoised(np.log(scale), noise)
    )

    place = twisting(terms[:, 1])
    centred = place - place.mean()
    change = (white * centred) @ white.mT / (centred @ centred + 1)
    change = _denoised(change, (1 + identity) ** 0.5 / np.sqrt(centred @ centred + 1))
    return Bend(
        mean.transpose(2, 0, 1),
        root.mT,
        (root @ np.tril(change, -1)).mT,
        change.diagonal(axis1=1, axis2=2) / 2,
    )


def _regression(terms: Table, values: Draws, weights: Draws) -> Float[np.ndarray, "monomial coordinate lane"]:
    """Of the values on the weighted terms. Each term is judged by what it adds to the earlier ones."""
    products = np.tensordot(weights**2, terms[:, :, None] * terms[:, None], (0, 0))
    inverse_root = np.linalg.inv(np.linalg.cholesky(products + np.eye(terms.shape[1])))
    added = matvec(inverse_root, np.tensordot(weights * values, terms, (0, 0)))
    variance = ((values**2).sum(axis=0) - (added**2).sum(axis=-1)) / (len(terms) - terms.shape[1])
    error = np.sqrt(np.maximum(variance, 1))[..., None]
    return matvec(inverse_root.mT, _denoised(added, error)).transpose(2, 0, 1)


def _denoised(estimates: np.ndarray, error: np.ndarray | float) -> np.ndarray:
    """The non-negative garrote (Breiman 1995)."""
    threshold = (SIGNIFICANT * error) ** 2
    return estimates * (1 - threshold / np.maximum(estimates**2, threshold))
