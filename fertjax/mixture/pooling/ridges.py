"""Straighten each group's ridge.

Large surveys fix the share of women at each parity far better than they fix the parameters, so a group's
posterior can be a thin ridge that bends and twists. The first few of a group's coordinates are its *place*
on the ridge. The mean and the covariance of the others follow that place, as they did in the warm-up.
The groups are those of the middle tier; without one, all surveys are one group.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from fertjax.inference.arrays import AnyArray, namespace
from fertjax.mixture.pooling.conditionals import Block
from fertjax.mixture.pooling.problem import Problem

Monomials = Float[AnyArray, "monomial lane"]

MOST_DIRECTIONS = 5
FARTHEST_TWIST = 4.0


class Bend(NamedTuple):
    """The map `mean + (root + place * twist) @ (exp(place * widening) * coordinates)`, in each lane."""

    mean: Float[AnyArray, "lane monomial coordinate"]
    """A polynomial in the place. The other fields follow the place's first direction."""
    root: Float[AnyArray, "lane column coordinate"]
    twist: Float[AnyArray, "lane column coordinate"]
    """`root` times a strictly triangular matrix, so it leaves the Jacobian alone."""
    widening: Float[AnyArray, "lane coordinate"]

    @classmethod
    def straight(cls, monomials: int, coordinates: int, lanes: int) -> "Bend":
        identity = np.eye(coordinates, dtype=np.float32)[None].repeat(lanes, axis=0)
        mean = np.zeros((lanes, monomials, coordinates), np.float32)
        return cls(mean, identity, 0 * identity, mean[:, 0].copy())

    def apply(self, terms: Monomials, block: Block, weight: Block) -> tuple[Block, Float[AnyArray, " lane"]]:
        """With each lane's log Jacobian, up to a constant."""
        terms, block = terms.T.astype(np.float32), block.T.astype(np.float32)
        place = twisting(terms[:, 1:2])
        logs = place * self.widening
        widened = block * jnp.exp(logs)
        moved = _times(widened, self.root) + place * _times(widened, self.twist)
        return moved.T + weight * _times(terms, self.mean).T, logs.astype(float).sum(axis=1)

    def undo(self, terms: Monomials, block: Block, weight: Block) -> Block:
        place = twisting(terms[1])[:, None]
        centred = block - weight * _times(terms.T, self.mean).T
        widened = np.linalg.solve((self.root + place[..., None] * self.twist).mT, centred.T[..., None])[
            ..., 0
        ]
        return (widened * np.exp(-place * self.widening)).T


def _times(rows: Float[AnyArray, "lane row"], matrices: Float[AnyArray, "lane row column"]) -> AnyArray:
    return namespace(rows).einsum("lr,lrc->lc", rows, matrices)


class Ridges(NamedTuple):
    groups: Bend
    surveys: Bend
    typical_root: Block
    """The surveys' conditional standard deviations in the warm-up. Their means shrink with these."""

    @classmethod
    def straight(cls, problem: Problem) -> "Ridges":
        tier, surveys = problem.tiers[-2:]
        terms, shape = len(exponents(directions_in(problem))), (surveys.sd_places.size, len(problem.present))
        groups = Bend.straight(terms, tier.sd_places.size, tier.group_count)
        return cls(groups, Bend.straight(terms, *shape), np.ones(shape))


def directions_in(problem: Problem) -> int:
    """How many of a group's coordinates are its place."""
    tier = problem.tiers[-2]
    return min(len(tier.columns) + 1, MOST_DIRECTIONS, tier.sd_places.size)


def twisting(place: Float[AnyArray, "..."]) -> Float[AnyArray, "..."]:
    return FARTHEST_TWIST * namespace(place).tanh(place / FARTHEST_TWIST)


def exponents(count: int) -> list[tuple[int, ...]]:
    """The factors of each monomial: all up to the second degree, and higher ones of the first direction."""
    low = [factors for degree in range(3) for factors in combinations_with_replacement(range(count), degree)]
    return [*low, *((0, 0, other) for other in range(count)), (0, 0, 0, 0)]


def monomials(place: Float[AnyArray, "direction ..."]) -> Float[AnyArray, "monomial ..."]:
    xp = namespace(place)
    terms: dict[tuple[int, ...], AnyArray] = {(): xp.ones_like(place[0])}
    for factors in exponents(len(place))[1:]:
        terms[factors] = terms[factors[:-1]] * place[factors[-1]]
    return xp.stack(list(terms.values()))


def group_of_surveys(problem: Problem) -> Int[AnyArray, " survey"]:
    group = problem.tiers[-2].group
    return np.zeros(len(problem.present), int) if group is None else group
