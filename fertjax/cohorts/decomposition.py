"""Total fertility (the paper's equations 2 and 3), and its change split by stepwise replacement.

`factors` are the progression ratios from parities 0 to 5, and then the mean parity of the class 6+.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from fertjax.cohorts.samples import FACTORS, TOP
from fertjax.inference.hardware import Hardware
from fertjax.inference.programs import load_on_one_device

BLOCK = 8192
"""Pairs of cohorts go through in blocks of this one size, so that each order is compiled once."""


def parity_distribution(factors: Float[Array, " factor"]) -> Float[Array, " parity"]:
    """Equation 3: the shares who end with 0, 1 ... 5 children, and with six or more."""
    reaching, shares = jnp.ones_like(factors[0]), []
    for parity in range(TOP):
        shares.append(reaching * (1 - factors[parity]))
        reaching *= factors[parity]
    return jnp.stack([*shares, reaching])


def total_fertility(factors: Float[Array, " factor"]) -> Float[Array, ""]:
    """Equation 2."""
    shares = parity_distribution(factors)
    return sum(parity * shares[parity] for parity in range(1, TOP)) + factors[TOP] * shares[TOP]


def upward(older: Float[Array, " factor"], younger: Float[Array, " factor"]) -> Float[Array, " factor"]:
    """The contributions in the paper's order: the younger cohort's factors replace the older's, from 0 up."""
    steps = [jnp.where(np.arange(FACTORS) < replaced, younger, older) for replaced in range(FACTORS + 1)]
    return jnp.diff(jnp.stack([total_fertility(step) for step in steps]))


def symmetric(older: Float[Array, " factor"], younger: Float[Array, " factor"]) -> Float[Array, " factor"]:
    """The mean over all 5,040 orders of replacement.

    Total fertility is linear in each factor, so that mean is its gradient integrated along the straight
    line between the cohorts (Owen 1972). The integrand has degree 6, for which four Gauss nodes are exact.
    """
    nodes, weights = np.polynomial.legendre.leggauss(4)
    change = younger - older
    slopes = [jax.grad(total_fertility)(older + change * float(node + 1) / 2) for node in nodes]
    return change * sum(float(weight) / 2 * slope for weight, slope in zip(weights, slopes, strict=True))


@dataclass(frozen=True)
class DecomposeBlock:
    """The program that gives the younger cohorts' total fertility, and the contributions to its change."""

    order: str

    def __call__(
        self, older: Float[Array, "pair factor"], younger: Float[Array, "pair factor"]
    ) -> tuple[Float[Array, " pair"], Float[Array, "pair factor"]]:
        rule = {"upward": upward, "symmetric": symmetric}[self.order]
        return jax.vmap(total_fertility)(younger), jax.vmap(rule)(older, younger)


def decompose(
    older: Float[np.ndarray, "*batch factor"],
    younger: Float[np.ndarray, "*batch factor"],
    order: str,
    hardware: Hardware | None = None,
) -> tuple[Float[np.ndarray, " *batch"], Float[np.ndarray, "*batch factor"]]:
    """Total fertility and contributions as from `DecomposeBlock`, for any shape, in double precision."""
    pairs = [np.asarray(side, float).reshape(-1, FACTORS) for side in (older, younger)]
    count = len(pairs[0])
    blocks = tuple(np.resize(side, (count // BLOCK + 1, BLOCK, FACTORS)) for side in pairs)
    program = load_on_one_device(DecomposeBlock(order), hardware or Hardware.choose(), 1, blocks)
    totals, contributions = program(*blocks)
    totals, contributions = totals.ravel()[:count], contributions.reshape(-1, FACTORS)[:count]
    return totals.reshape(np.shape(older)[:-1]), contributions.reshape(np.shape(older))
