"""The distribution of parity among women who aim at no target.

A family is a function of the parities 0, 1, 2, ..., the mean `lam`, and any further positive parameters.
It returns the log probability of each parity. Users' families are such functions, and so are ours.
"""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from fertjax.data.errors import InputError

Scalar = Float[Array, ""]
Parities = Int[np.ndarray, " parity"]

SMALL_TAIL = 1e-3
FRACTION_DEPTH = 6
SUPPORT = 64
"""The parities over which a small tail is summed, for a family that has no formula for it."""


@dataclass(frozen=True)
class Family:
    """A mass function, and optionally a formula for the log probability of an open class."""

    name: str
    log_pmf: Callable[..., Any] = field(repr=False)
    log_tail: Callable[..., Scalar] | None = field(default=None, repr=False)

    @property
    def parameters(self) -> tuple[str, ...]:
        """`lam` and the others, as the function names them."""
        return tuple(inspect.signature(self.log_pmf).parameters)[1:]

    def log_masses(self, width: int, top: Scalar, values: Sequence[Scalar]) -> tuple[list[Scalar], Scalar]:
        """The log probability of each parity below `width`, and that of `top` or more."""
        if self.log_tail is not None:
            log_pmf = list(self.log_pmf(np.arange(width), *values))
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
    logs = [-theta * jnp.log1p(lam / theta)]
    for k in range(len(parity) - 1):
        logs.append(logs[-1] + jnp.log(share * (theta + k) * (1 / (k + 1))))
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


FAMILIES = {"negbin": Family("negbin", negbin, negbin_tail)}


def family_from(choice: str | Callable[..., Any]) -> Family:
    """One of ours by name, or the user's function."""
    if callable(choice):
        return Family(getattr(choice, "__name__", "custom"), choice)
    if not isinstance(choice, str) or choice.lower() not in FAMILIES:
        raise InputError(f"there is no family {choice!r}; the families are {', '.join(FAMILIES)}")
    return FAMILIES[choice.lower()]
