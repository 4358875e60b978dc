"""The priors: how a SPEC is read, and their log density.

Every distribution is a set of coefficients in one general form. They reach a compiled program as
data, so a new prior compiles nothing.
"""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from fertjax.inference.target import Scalar
from fertjax.mixture.validation import argument_names, check_prior, prior_fingerprint
from fertjax.runtime.errors import InputError

PriorChoice = str | Callable[..., Any] | Iterable[str | Callable[..., Any]] | None

MAX_SPEC_LENGTH = 2000
SMALLEST, LARGEST = 1e-6, 1e6
_TERM = re.compile(r"\s*(\w+)\s*[=~]\s*([\w-]+)\s*(?:\(([^()]*)\))?\s*")
_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")

# The log density of log x is a log x - b x - c / x - d (log x)^2 - e x^2. These give (a, b, c, d, e).
POSITIVE: dict[str, Callable[..., tuple[float, ...]]] = {
    "gamma": lambda shape, rate: (shape, rate, 0, 0, 0),
    "exponential": lambda rate: (1, rate, 0, 0, 0),
    "inverse_gamma": lambda shape, scale: (-shape, 0, scale, 0, 0),
    "lognormal": lambda mu, sigma: (mu / sigma**2, 0, 0, 0.5 / sigma**2, 0),
    "halfnormal": lambda sigma: (1, 0, 0, 0, 0.5 / sigma**2),
}
FLAT = (1.0, 0.0, 0.0, 0.0, 0.0)
BLOCK_OF = {"q0": "shares", "q_ps": "shares", "q": "targets"}


class Distribution(NamedTuple):
    name: str
    arguments: tuple[float, ...]

    def __str__(self) -> str:
        return f"{self.name}({','.join(f'{value:.12g}' for value in self.arguments)})"


DEFAULTS = {
    "lam": Distribution("gamma", (3, 0.5)),
    "theta": Distribution("gamma", (0.001, 0.001)),
    "shares": Distribution("dirichlet", (1,)),
    "targets": Distribution("logistic", (1,)),
}
LARGEST_IN_FLOAT32 = 20_000
OTHER_DEFAULT = Distribution("lognormal", (0, 1))


class Coefficients(NamedTuple):
    """The priors as numbers."""

    positive: Float[Array, "parameter 5"]
    shares: Float[Array, " 3"]
    """Dirichlet concentrations of q0, q_ps and the rest."""
    concentration: Float[Array, " target"]
    """Dirichlet concentrations of the split among targets; zero under a logistic prior."""
    baseline_weights: Float[Array, " target"]
    """The betas are the log shares less this weighted mean of them."""
    inverse_scale: Scalar
    """One over the logistic's scale; zero under a Dirichlet prior."""


@dataclass(frozen=True)
class Priors:
    """A distribution for each block of parameters, but for those that the user's functions cover."""

    parameters: tuple[str, ...]
    targets: tuple[int, ...]
    distributions: Mapping[str, Distribution]
    functions: tuple[Callable[..., Any], ...] = ()

    @classmethod
    def parse(
        cls,
        choice: PriorChoice,
        parameters: Sequence[str],
        targets: Sequence[int],
        base: "Priors | None" = None,
    ) -> "Priors":
        """From SPECs and functions, for a family's parameters and some targets. `base` supplies the rest."""
        above_zero = sum(k > 0 for k in targets)
        blocks = list(parameters)
        if targets:
            blocks.append("shares")
        if above_zero > 1:
            blocks.append("targets")
        parts = listed_choices(choice)
        given: dict[str, Distribution | None] = {}
        for part in parts:
            if not (callable(part) or isinstance(part, str)):
                raise InputError(f"a prior is a SPEC such as 'lam=gamma(3,0.5)' or a function, not {part!r}")
            terms = (
                _blocks_covered(part, blocks, targets)
                if callable(part)
                else _parse_spec(part, blocks, above_zero)
            )
            for block, distribution in terms:
                if block in given:
                    raise InputError(f"the prior of {block} is given twice")
                given[block] = distribution
        if base:
            for function in base.functions:
                covered = dict(_blocks_covered(function, blocks, targets))
                if covered.keys().isdisjoint(given):
                    parts, given = [*parts, function], {**given, **covered}
                elif covered.keys() - given.keys():
                    raise InputError(f"one base function covers {', '.join(covered)}; replace all or none")
            given = {**base.distributions, **given}
        chosen = {block: given.get(block, DEFAULTS.get(block, OTHER_DEFAULT)) for block in blocks}
        distributions = {block: one for block, one in chosen.items() if one is not None}
        return cls(tuple(parameters), tuple(targets), distributions, tuple(filter(callable, parts)))

    def __str__(self) -> str:
        """The whole SPEC, defaults included."""
        return ";".join(f"{block}={one}" for block, one in self.distributions.items())

    def is_default(self, block: str) -> bool:
        """Whether a block has the prior that it would have had if the user had named none."""
        return self.distributions.get(block) == DEFAULTS.get(block, OTHER_DEFAULT)

    @property
    def needs_double(self) -> bool:
        """Whether the log density has terms so large that float32 would round away its shape."""
        stops = sum(k > 0 for k in self.targets)
        constants = [np.median(np.abs(prior_fingerprint(one, stops))) for one in self.functions]
        return any(
            np.abs(part).max(initial=0) > LARGEST_IN_FLOAT32 for part in (*self.coefficients(), *constants)
        )

    def coefficients(self) -> Coefficients:
        """A block that a function covers is flat here."""
        found = [self.distributions.get(name) for name in self.parameters]
        positive = [POSITIVE[one.name](*one.arguments) if one else FLAT for one in found]
        uniform = Distribution("dirichlet", (1,))
        shares = np.broadcast_to(self.distributions.get("shares", uniform).arguments, 3)
        name, arguments = self.distributions.get("targets", uniform)
        ones = np.ones(sum(k > 0 for k in self.targets))
        baseline = np.arange(len(ones)) == 0 if name == "reference" else ones / max(len(ones), 1)
        concentration, inverse_scale = (
            (ones * arguments, 0) if name == "dirichlet" else (0 * ones, 1 / arguments[0])
        )
        values = (positive, shares, concentration, baseline, inverse_scale)
        return Coefficients(*(np.asarray(value, dtype=float) for value in values))  # type: ignore[arg-type]


def listed_choices(choice: Any) -> list[Any]:
    """None, one choice or several, as a list."""
    if choice is None:
        return []
    is_many = isinstance(choice, Iterable) and not isinstance(choice, str | Mapping)
    return list(choice) if is_many else [choice]


def positive_log_prior(coefficients: Float[Array, " 5"], value: Scalar, log_value: Scalar) -> Scalar:
    """The log density of the logarithm of a positive parameter, up to a constant."""
    a, b, c, d, e = coefficients
    return (a - d * log_value) * log_value - (b + e * value) * value - c / value


def split_log_prior(prior: Coefficients, log_q: Sequence[Scalar]) -> Scalar:
    """The log density of the betas behind the split among targets, up to a constant."""
    baseline = sum(prior.baseline_weights[k] * value for k, value in enumerate(log_q))
    total, product = jnp.zeros_like(baseline), jnp.ones_like(baseline)
    for k, value in enumerate(log_q):
        beta = jnp.abs(value - baseline) * prior.inverse_scale
        total += prior.concentration[k] * value - beta
        product *= 1 + jnp.exp(-beta)
    return total - 2 * jnp.log(product)


def _blocks_covered(
    function: Callable[..., Any], blocks: Sequence[str], targets: Sequence[int]
) -> list[tuple[str, None]]:
    present = {"q0": 0 in targets, "q_ps": any(targets), "q": "targets" in blocks}
    valid = [name for name in blocks if name not in BLOCK_OF.values()] + [k for k in present if present[k]]
    names = argument_names(function)
    if not names or set(names) - set(valid):
        raise InputError(
            f"the prior function {getattr(function, '__name__', '')}({', '.join(names)}) must name its "
            f"arguments after the parameters that it covers, among {', '.join(valid)}"
        )
    check_prior(function, sum(k > 0 for k in targets))
    return [(block, None) for block in dict.fromkeys(BLOCK_OF.get(name, name) for name in names)]


def _parse_spec(spec: str, blocks: Sequence[str], above_zero: int) -> list[tuple[str, Distribution]]:
    if len(spec) > MAX_SPEC_LENGTH:
        raise InputError(f"a prior SPEC has at most {MAX_SPEC_LENGTH} characters, not {len(spec)}")
    if spec.strip().lower() == "default":
        return []
    terms = []
    for term in [term for term in spec.split(";") if term.strip()] or [spec]:
        match = _TERM.fullmatch(term)
        if not match:
            raise InputError(
                f"prior {term.strip()!r}: write PARAMETER=DISTRIBUTION(NUMBERS), as in lam=gamma(3,0.5), "
                "with ';' between parameters"
            )
        block = next((name for name in blocks if name.lower() == match[1].lower()), None)
        if block is None:
            raise InputError(
                f"prior {term.strip()!r}: this model has no {match[1]!r}; choose among {', '.join(blocks)}"
            )
        try:
            terms.append((block, _distribution(block, match[2].lower(), match[3] or "", above_zero)))
        except InputError as error:
            raise InputError(f"prior {term.strip()!r}: {error}") from None
    return terms


def _distribution(block: str, name: str, text: str, above_zero: int) -> Distribution:
    forms: dict[str, list[tuple[str, ...]]]
    if block == "shares":
        forms = {"dirichlet": [("alpha",), ("alpha_q0", "alpha_q_ps", "alpha_rest")]}
    elif block == "targets":
        each = tuple(f"alpha_{k + 1}" for k in range(above_zero))
        forms = {"logistic": [("scale",), ()], "reference": [("scale",), ()], "dirichlet": [("alpha",), each]}
    else:
        forms = {known: [argument_names(form)] for known, form in POSITIVE.items()}
    cells = [cell.strip() for cell in text.split(",")] if text.strip() else []
    # The papers write logistic(0, 1).
    if name in ("logistic", "reference") and len(cells) == 2 and cells[0] in ("0", "0.0"):
        cells = cells[1:]
    names = next((form for form in forms.get(name, []) if len(form) == len(cells)), None)
    if names is None:
        usage = (f"{known}({','.join(form)})" for known in forms for form in forms[known] if form)
        raise InputError(f"{block} takes {', '.join(usage)}")
    for label, cell in zip(names, cells, strict=True):
        low, high = (-math.log(LARGEST), math.log(LARGEST)) if label == "mu" else (SMALLEST, LARGEST)
        if not (_NUMBER.fullmatch(cell) and low <= float(cell) <= high):
            raise InputError(f"{label} must be a number from {low:.3g} to {high:.3g}, not {cell!r}")
    return Distribution(name, tuple(map(float, cells)) or (1.0,))
