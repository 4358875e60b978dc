"""The likelihood and posterior of one survey: equation 1 of Hruschka et al. (2019).

With f the family's mass function and rest = 1 - q0 - q_ps,

    p(y) = rest f(y) + q0          for y = 0
    p(y) = rest f(y) + q_ps q_y    for y among the targets
    p(y) = rest f(y)               for any other y

and a grouped or open class has the sum of p over its parities. Here that is p(y) = rest (f(y) + odds_y),
where `odds_y` is the number who stop at y for each woman who aims at no target.

Everything is a scalar, and loops over parities are unrolled: under `vmap` each operation then runs
across the batch, and XLA fuses them into a few kernels.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from fertjax.data.histograms import CLOSED, Histograms
from fertjax.inference.target import Points, Quantities, Scalar, SearchPlan
from fertjax.inference.xla_hints import no_inline
from fertjax.mixture.coordinates import Positive, Scales, family_at, odds_at
from fertjax.mixture.families import FAMILIES, Family
from fertjax.mixture.priors import Coefficients, argument_names, positive_log_prior, split_log_prior
from fertjax.mixture.starts import FEW_STOPPERS, family_starts, scales_for, search_plan

PAPER_TARGETS = (0, 1, 2, 3, 4, 5)
WIDTHS = (21, 31, 41)
"""Histograms are padded to one of these, so that few programs are ever compiled."""
GROUPED_REACH = 4
"""The coordinates follow a target's class this far above the targets. The likelihood has no such limit."""


class Survey(NamedTuple):
    """One histogram and its prior, as a compiled program takes them; or many, stacked."""

    counts: Float[Array, " parity"]
    """The women in closed classes, each class at its lowest parity."""
    joined: Bool[Array, " parity"]
    top: Scalar
    in_top: Scalar
    scales: Scales
    prior: Coefficients


class Parameters(NamedTuple):
    odds: Sequence[Positive]
    """One for each target."""
    family: Sequence[Positive]
    """`lam`, then the family's other parameters."""

    @property
    def rest(self) -> Scalar:
        """The share who aim at no target."""
        return 1 / (1 + sum((one.value for one in self.odds), jnp.zeros_like(self.family[0].value)))


@dataclass(frozen=True)
class Model:
    """What a compiled program must know in advance. With no targets it is the pure family."""

    family: Family = FAMILIES["negbin"]
    targets: tuple[int, ...] = PAPER_TARGETS
    width: int = WIDTHS[0]
    grouped: bool = False
    prior_functions: tuple[Callable[..., Any], ...] = ()

    @classmethod
    def of(
        cls,
        histograms: Histograms,
        family: Family = FAMILIES["negbin"],
        targets: tuple[int, ...] = PAPER_TARGETS,
        prior_functions: tuple[Callable[..., Any], ...] = (),
    ) -> "Model":
        """The smallest that holds these histograms."""
        used = ((histograms.counts > 0) | histograms.joined).any(axis=0)
        highest = max(np.flatnonzero(used).max(initial=0), histograms.top.max())
        width = next(width for width in WIDTHS if width > highest)
        return cls(family, targets, width, bool(histograms.joined.any()), prior_functions)

    def surveys(self, histograms: Histograms, prior: Coefficients) -> Survey:
        """All the histograms, stacked, in NumPy."""
        counts, joined = (resized(table, self.width) for table in (histograms.counts, histograms.joined))
        highest_class = np.where(histograms.top == CLOSED, self.width - 1, histograms.top)
        scales = scales_for(counts, joined, highest_class, self.targets)
        is_top = np.arange(self.width) == histograms.top[:, None]
        # A class "0+" holds every woman whatever the parameters, so it adds nothing.
        in_top = np.where(histograms.top > 0, (counts * is_top).sum(axis=1), 0)
        top = np.where((histograms.top == CLOSED) | (histograms.top == 0), self.width - 1, histograms.top)
        each = Coefficients(*(np.broadcast_to(part, (len(counts), *np.shape(part))) for part in prior))  # type: ignore[arg-type]
        return Survey(counts * ~is_top, joined, top.astype(float), in_top, scales, each)  # type: ignore[arg-type]

    @property
    def portable(self) -> bool:
        """Whether all of its code is this package's, so that a program compiled earlier is still right."""
        return self.family in FAMILIES.values() and not self.prior_functions

    @property
    def dim(self) -> int:
        """The family's parameters and, if there are targets, the number of others and of stoppers at each."""
        return len(self.family.parameters) + (1 + len(self.targets) if self.targets else 0)

    @property
    def search(self) -> SearchPlan:
        """Only the family's parameters need a search, as the other coordinates are standardised."""
        return search_plan(self.family.parameters, self.names)

    @property
    def stops(self) -> tuple[int, ...]:
        """The targets above zero, among which `q_ps` is split."""
        return tuple(k for k in self.targets if k > 0)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of `quantities`: whatever this model leaves free."""
        shares = [name for name, is_free in (("q0", 0 in self.targets), ("q_ps", self.stops)) if is_free]
        split = [f"q{k}" for k in self.stops if len(self.stops) > 1]
        return (*shares, *self.family.parameters, *split)

    def starts(self, surveys: Any) -> Float[np.ndarray, "survey start dim"]:
        """Where the search for each survey's modes begins, with the stoppers at their conditional modes."""
        counts = surveys.counts + surveys.in_top[:, None] * (np.arange(self.width) == surveys.top[:, None])
        family = family_starts(counts, surveys.scales, self.targets, self.family.parameters)
        shares = np.zeros((*family.shape[:2], self.dim - family.shape[2]))
        shares[:, :2, :1], shares[:, :2, 1:] = FEW_STOPPERS
        return np.concatenate([family, shares], axis=2)

    def evaluate(self, points: Points, survey: Survey) -> tuple[Float[Array, " point"], Quantities]:
        """The log posterior at each point of the samplers' coordinates, up to a constant; and its draw."""
        names = self.family.parameters
        family, log_jacobian = family_at(points[: len(names)], survey.scales, names)
        odds = points[:0]
        if self.targets:
            of_classes = jax.vmap(self._log_target_classes, (0, None))
            # Stacked at once, each would compute all the lower ones again.
            log_masses = no_inline(jnp.stack)(no_inline(of_classes)(family, survey))
            odds, of_odds = odds_at(points[len(names) :], log_masses, survey.scales)
            log_jacobian += of_odds

        def parameters(odds: Sequence[Scalar], family: Sequence[Scalar]) -> Parameters:
            return Parameters(*([Positive(x, jnp.log(x)) for x in block] for block in (odds, family)))

        @no_inline
        @partial(jax.vmap, in_axes=(1, 0, 0, None))
        def log_posterior(
            odds: Array, family: Sequence[Scalar], log_jacobian: Scalar, survey: Survey
        ) -> Scalar:
            point = parameters(list(odds), family)
            total = self.log_likelihood(point, survey) + self.log_prior(point, survey.prior) + log_jacobian
            return jnp.where(jnp.isfinite(total), total, -jnp.inf)

        @no_inline
        def quantities(odds: Array, family: Sequence[Scalar]) -> Quantities:
            return jnp.stack(list(self.named(parameters(list(odds), family)).values()))

        return log_posterior(odds, family, log_jacobian, survey), quantities(odds, family)

    def _log_target_classes(self, family: Sequence[Scalar], survey: Survey) -> list[Scalar]:
        """The family's log probability of the closed class that holds each target."""
        logs = self.family.log_below(max(self.targets) + 1 + GROUPED_REACH * self.grouped, family)
        if self.grouped:
            logs = join_classes(logs, survey.joined)
            for k in range(1, max(self.targets) + 1):
                logs[k] = jnp.where(survey.joined[k], logs[k - 1], logs[k])
        return [logs[k] for k in self.targets]

    def log_classes(self, parameters: Parameters, survey: Survey) -> tuple[list[Scalar], Scalar]:
        """The log probability of the class that starts at each parity, and that of the open class."""
        values = [one.value for one in parameters.family]
        logs, log_top = self.family.log_masses(self.width, survey.top, values)
        stoppers_in_top = jnp.zeros_like(log_top)
        for k, odds in zip(self.targets, parameters.odds, strict=True):
            logs[k] = jnp.log(jnp.exp(logs[k]) + odds.value)
            stoppers_in_top += jnp.where(k >= survey.top, odds.value, 0)
        has_stoppers = stoppers_in_top > 0
        with_stoppers = jnp.log(jnp.where(has_stoppers, jnp.exp(log_top) + stoppers_in_top, 1))
        log_top = jnp.where(has_stoppers, with_stoppers, log_top)
        if self.grouped:
            logs = join_classes(logs, survey.joined)
        log_rest = jnp.log(parameters.rest)
        return [log_rest + value for value in logs], log_rest + log_top

    def log_likelihood(self, parameters: Parameters, survey: Survey) -> Scalar:
        """The sum over women, with no multinomial coefficient."""
        logs, log_top = self.log_classes(parameters, survey)
        cells = [(survey.in_top, log_top), *((survey.counts[k], value) for k, value in enumerate(logs))]
        return sum(women * jnp.where(women > 0, value, 0) for women, value in cells)  # type: ignore[return-value]

    def log_prior(self, parameters: Parameters, prior: Coefficients) -> Scalar:
        """The log density of the parameters' logarithms, up to a constant."""
        built_in = self.linear_log_prior(parameters, prior) + self.log_prior_of_split(parameters, prior)
        return built_in + self.users_log_prior(parameters)

    def linear_log_prior(self, parameters: Parameters, prior: Coefficients) -> Scalar:
        """The terms of the family and of the shares, which are linear in the coefficients."""
        total = sum(positive_log_prior(prior.positive[d], *one) for d, one in enumerate(parameters.family))
        log_rest = jnp.log(parameters.rest)
        total += prior.shares[2] * log_rest
        if 0 in self.targets:
            total += prior.shares[0] * (parameters.odds[0].log + log_rest)
        if self.stops:
            total += prior.shares[1] * (self._log_stopping(parameters) + log_rest)
        return total  # type: ignore[return-value]

    def log_prior_of_split(self, parameters: Parameters, prior: Coefficients) -> Scalar:
        """The term for how the stoppers are shared among the targets."""
        if not self.stops:
            return jnp.zeros_like(parameters.family[0].value)
        log_stopping = self._log_stopping(parameters)
        return split_log_prior(prior, [one.log - log_stopping for one in parameters.odds[-len(self.stops) :]])

    def _log_stopping(self, parameters: Parameters) -> Scalar:
        return jnp.log(sum(one.value for one in parameters.odds[-len(self.stops) :]))

    def users_log_prior(self, parameters: Parameters) -> Scalar:
        """The sum of the user's functions."""
        total = jnp.zeros_like(parameters.family[0].value)
        for function in self.prior_functions:
            named = self.named(parameters)
            if len(self.stops) > 1:
                named["q"] = jnp.stack([named[f"q{k}"] for k in self.stops])
            total += jnp.sum(function(**{name: named[name] for name in argument_names(function)}))
        return total

    def named(self, parameters: Parameters) -> dict[str, Scalar]:
        """The paper's parameters, in the order of `names`."""
        odds = {k: one.value for k, one in zip(self.targets, parameters.odds, strict=True)}
        stopping = sum(odds[k] for k in self.stops)
        found = {"q0": odds.get(0, 0) * parameters.rest, "q_ps": stopping * parameters.rest}
        found |= {
            name: one.value for name, one in zip(self.family.parameters, parameters.family, strict=True)
        }
        found |= {f"q{k}": odds[k] / stopping for k in self.stops}
        return {name: found[name] for name in self.names}

    def parameters_from(self, quantities: Float[Array, " quantity"]) -> Parameters:
        """From a stored draw."""
        named = dict(zip(self.names, quantities, strict=True))
        q0, q_ps = named.get("q0", 0), named.get("q_ps", 0)
        shares = [q_ps * named.get(f"q{k}", 1) if k else q0 for k in self.targets]
        values = [share / (1 - q0 - q_ps) for share in shares] + [
            named[name] for name in self.family.parameters
        ]
        found = [Positive(value, jnp.log(value)) for value in values]
        return Parameters(found[: len(shares)], found[len(shares) :])


def join_classes(logs: list[Scalar], joined: Bool[Array, " parity"]) -> list[Scalar]:
    """Add the probabilities of each grouped class into its lowest parity."""
    for k in reversed(range(len(logs) - 1)):
        logs[k] = jnp.where(joined[k + 1], jnp.logaddexp(logs[k], logs[k + 1]), logs[k])
    return logs


def resized(table: np.ndarray, width: int) -> np.ndarray:
    """A row for each survey, cut or padded to this many parities."""
    return np.pad(table[:, :width], ((0, 0), (0, max(width - table.shape[1], 0))))
