"""The distribution of parity among women who aim at no target.

A family is a function of the parities 0, 1, 2, ..., the mean `lam`, and any further positive parameters.
It returns the log probability of each parity. Users' families are such functions, and so are ours.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from math import lgamma
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from fertjax.inference.target import Scalar
from fertjax.mixture.validation import argument_names, check_family, name_of
from fertjax.runtime.errors import InputError

Parities = Int[np.ndarray, " parity"]

SMALL_TAIL = 1e-3
FRACTION_DEPTH = 6
SUPPORT = 64
"""A family with no formula for its tail is given this many parities, and a small tail is their sum."""


@dataclass(frozen=True)
class Family:
    """A mass function, and optionally a formula for the log probability of an open class."""

    name: str
    log_pmf: Callable[..., Any] = field(repr=False)
    log_tail: Callable[..., Scalar] | None = field(default=None, repr=False)

    @property
    def parameters(self) -> tuple[str, ...]:
        """`lam` and the others, as the function names them."""
        return argument_names(self.log_pmf)[1:]

    @property
    def double(self) -> bool:
        """Whether it needs float64. A user's may subtract log-gammas, as jax.scipy.stats does."""
        return self not in FAMILIES.values()

    def log_below(self, width: int, values: Sequence[Scalar]) -> list[Scalar]:
        """The log probability of each parity below `width`."""
        return list(self.log_pmf(np.arange(width if self.log_tail else SUPPORT), *values)[:width])

    def log_masses(self, width: int, top: Scalar, values: Sequence[Scalar]) -> tuple[list[Scalar], Scalar]:
        """The log probability of each parity below `width`, and that of `top` or more."""
        if self.log_tail is not None:
            log_pmf = self.log_below(width, values)
            return log_pmf, self.log_tail(top, log_pmf, *values)
        parity = np.arange(SUPPORT)
        logs = jnp.asarray(self.log_pmf(parity, *values))
        rest = 1 - jnp.where(parity < top, jnp.exp(logs), 0).sum()
        small = rest < SMALL_TAIL
        summed = jax.nn.logsumexp(logs, where=parity >= top)
        return list(logs[:width]), jnp.where(small, summed, jnp.log(jnp.where(small, 1, rest)))


def negbin(parity: Parities, lam: Scalar, theta: Scalar) -> list[Scalar]:
    """The Gamma-Poisson.

    Built from the ratio of successive terms, because a difference of two log-gammas loses every digit
    at the large shapes where these posteriors live. A list of scalars compiles to one fused kernel.
    """
    share = lam / (lam + theta)
    xp = np if isinstance(share, np.ndarray) else jnp
    logs = [-theta * xp.log1p(lam / theta)]
    for k in range(len(parity) - 1):
        logs.append(logs[-1] + xp.log(share * (theta + k) * (1 / (k + 1))))
    return logs


def negbin_tail(top: Scalar, log_pmf: Sequence[Scalar], lam: Scalar, theta: Scalar) -> Scalar:
    """The log probability of `top` or more children, for a `top` of at least 1."""
    share = lam / (lam + theta)
    # 1 - exp(log_pmf[0]), which keeps its digits when nearly all the mass is at zero.
    mothers = -jnp.expm1(log_pmf[0])
    term, tail, at_top = jnp.exp(log_pmf[0]), mothers, log_pmf[0]
    for k in range(1, len(log_pmf)):
        term = term * (share * (theta + (k - 1)) * (1 / k))
        tail = tail - jnp.where(k < top, term, 0)
        at_top = jnp.where(k == top, log_pmf[k], at_top)
    # The subtraction cancels in a small tail, just where the continued fraction of the incomplete
    # beta function (DLMF 8.17.22) converges in a few terms.
    small = tail < SMALL_TAIL * mothers
    x, fraction = jnp.where(small, share, 0), jnp.ones_like(share)
    for m in reversed(range(FRACTION_DEPTH)):
        a = top + 2 * m
        fraction = 1 + (m + 1) * (theta - (m + 1)) * x / ((a + 1) * (a + 2) * fraction)
        fraction = 1 - (top + m) * (theta + (top + m)) * x / (a * (a + 1) * fraction)
    return jnp.where(small, at_top, 0) + jnp.log(jnp.where(small, 1 / fraction, tail))


def poisson(parity: Parities, lam: Scalar) -> list[Scalar]:
    """No more and no less spread than chance."""
    log_lam = (np if isinstance(lam, np.ndarray) else jnp).log(lam)
    return [k * log_lam - lam - lgamma(k + 1) for k in range(len(parity))]


def poisson_tail(top: Scalar, log_pmf: Sequence[Scalar], lam: Scalar) -> Scalar:
    """The Gamma-Poisson's, at a shape so large that no digit differs."""
    return negbin_tail(top, log_pmf, lam, jnp.full_like(lam, 1e18))


def cmp(parity: Parities, lam: Scalar, nu: Scalar) -> Float[Array, " parity"]:
    """Conway and Maxwell's rate^k / k!^nu: narrower than a Poisson if nu > 1, and wider if nu < 1.

    The rate is solved for, so that the mean is `lam`. That holds where the sum of p(k) (k - lam) above
    the mean balances the sum below it. The log of their ratio is almost straight in the log rate, so
    Newton's method needs only a few steps, at any `lam` and `nu`.
    """
    gap = jnp.asarray(parity) - lam
    # Stirling's log lam!, which keeps the largest term near 1.
    log_factorial = np.array([lgamma(k + 1) for k in parity]) - ((lam + 0.5) * jnp.log(lam + 0.5) - lam + 0.4)
    log_rate = jnp.log(lam) + (nu - 1) * jnp.log(jnp.where(nu < 1, lam + 1, jnp.maximum(lam + 0.5, 1)))

    def improved(log_rate: Scalar, gap: Array, log_weight: Array) -> Scalar:
        pull = gap * jnp.exp(gap * log_rate + log_weight)
        up, down = jnp.where(gap > 0, pull, 0), jnp.where(gap > 0, 0, -pull)
        above, below = up.sum(), down.sum()
        return log_rate - jnp.log(above / below) / ((up * gap).sum() / above - (down * gap).sum() / below)

    # A step from the root itself has the root's derivative, so only the last one is differentiated.
    fixed = jax.lax.stop_gradient((log_rate, gap, -nu * log_factorial))
    steps = 3 if gap.dtype == np.float64 else 2
    log_rate = jax.lax.fori_loop(0, steps, lambda _, guess: improved(guess, *fixed[1:]), fixed[0])
    logs = gap * improved(log_rate, gap, -nu * log_factorial) - nu * log_factorial
    return logs - jnp.log(jnp.exp(logs).sum())


FAMILIES = {
    "negbin": Family("negbin", negbin, negbin_tail),
    "poisson": Family("poisson", poisson, poisson_tail),
    "cmp": Family("cmp", cmp),
}


def family_from(choice: str | Callable[..., Any]) -> Family:
    """One of ours by name, or the user's function."""
    if callable(choice):
        check_family(choice, SUPPORT)
        # A saved fit knows its family by name alone, so a user's must not pass for one of ours.
        name = name_of(choice)
        return Family(f"own_{name}" if name in FAMILIES else name, choice)
    if not isinstance(choice, str) or choice.lower() not in FAMILIES:
        raise InputError(f"there is no family {choice!r}; the families are {', '.join(FAMILIES)}")
    return FAMILIES[choice.lower()]
