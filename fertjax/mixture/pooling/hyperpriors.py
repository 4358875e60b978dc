"""The priors of the intercepts, slopes and standard deviations: their defaults, and how a SPEC is read."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from fertjax.mixture.pooling.design import Design
from fertjax.mixture.pooling.links import SHARES, SPLIT, Links
from fertjax.mixture.priors import LARGEST, MAX_SPEC_LENGTH, SMALLEST, Distribution, Priors, listed_choices
from fertjax.runtime.errors import InputError, listed, warn

PerTerm = Float[np.ndarray, "pooled term"]


class Default(NamedTuple):
    """An intercept is normal(mean, sd). Slopes and standard deviations have the one scale `spread`."""

    mean: float
    sd: float
    spread: float


# Theta's puts 95% between 1 and 380, where the paper's gamma(0.001, 0.001) is flat in the logarithm:
# with that the intercept would drift wherever all surveys are as narrow as a Poisson.
# Wider spreads cost nothing where q_ps is near zero, and so pull small surveys there.
HYPER_DEFAULTS = {
    "q0": Default(-3, 1.5, 0.5),
    "q_ps": Default(-1, 1, 0.5),
    "lam": Default(1.6, 1, 0.25),
    "theta": Default(3, 1.5, 0.5),
    SPLIT: Default(0, 1, 0.5),
}
OTHER_HYPER_DEFAULT = Default(0, 1, 0.5)
CURVE_SHARE = 0.25
"""Of `spread`, for the bend of a curve."""
NORMAL, HALF_NORMAL = "normal(mean,sd)", "halfnormal(scale)"
FORMS = dict.fromkeys(("intercept", "slope"), NORMAL) | dict.fromkeys(
    ("sd", "slope_sd", "curve_sd"), HALF_NORMAL
)
NEEDS = {"slope": "--trend or --covariates", "slope_sd": "--slopes", "curve_sd": "--smooth"}
WIDEST_INTERCEPT = 10.0
FARTHEST_MEAN = 20.0
_TERM = re.compile(r"(\w+)\.(\w+)(?:\[(.*)\])?\s*[=~]\s*(\w+)\s*\(([^()]*)\)")


class Key(NamedTuple):
    block: str
    kind: str
    term: str | None = None
    """A covariate or a level; None stands for all of them."""

    def __str__(self) -> str:
        name = f"{self.block}.{self.kind}"
        return name if self.term is None else f"{name}[{self.term}]"


def default_of(block: str) -> Default:
    return HYPER_DEFAULTS.get(block, OTHER_HYPER_DEFAULT)


@dataclass(frozen=True)
class Hyperpriors:
    """What the user gave, and the blocks of parameters that it is for."""

    links: Links
    given: dict[Key, Distribution]

    @classmethod
    def parse(cls, choice: Any, links: Links, priors: Priors) -> "Hyperpriors":
        """From SPECs, and from what `priors` says of a parameter that is now pooled."""
        given: dict[Key, Distribution] = {}
        for spec in listed_choices(choice):
            if not isinstance(spec, str) or len(spec) > MAX_SPEC_LENGTH:
                raise InputError(
                    f"a hyperprior is a SPEC of at most {MAX_SPEC_LENGTH} characters, "
                    "such as 'lam.sd=halfnormal(0.2)'"
                )
            for term in [term.strip() for term in spec.split(";") if term.strip()] or [spec]:
                try:
                    key, distribution = _parse_term(term, links.pooled)
                except InputError as error:
                    raise InputError(f"hyperprior {term!r}: {error}") from None
                if key in given:
                    raise InputError(f"the hyperprior of {key} is given twice")
                given[key] = distribution
        for key, distribution in _from_priors(links, priors).items():
            if key in given:
                raise InputError(f"--prior {key.block} and --hyperprior {key} say the same thing; give one")
            given[key] = distribution
        return cls(links, given)

    def resolved(self, design: Design) -> dict[Key, Distribution]:
        """The prior of every hyperparameter. A default slope is scaled to its covariate's spread."""
        priors = {}
        for block in self.links.pooled:
            mean, sd, spread = default_of(block)
            priors[Key(block, "intercept")] = Distribution("normal", (mean, sd))
            for term in design.terms:
                priors[Key(block, "slope", term.name)] = Distribution("normal", (0, spread / term.scale))
            for one in design.spreads:
                factor = 1 / one.term.scale if one.term else CURVE_SHARE if one.kind == "curve_sd" else 1
                priors[Key(block, one.kind, one.name)] = Distribution("halfnormal", (spread * factor,))
        for key in self.given:
            terms = [known.term for known in priors if known[:2] == key[:2]]
            if not terms or key.term not in (None, *terms):
                valid = listed(list(map(str, terms)), 21) or f"none without {NEEDS[key.kind]}"
                raise InputError(f"hyperprior {key}: this fit has no such {key.kind}; it has {valid}")
        for key, default in priors.items():
            for_all_terms = self.given.get(key._replace(term=None), default)
            priors[key] = self.given.get(key, for_all_terms)
        return priors

    def arrays(self, design: Design) -> tuple[PerTerm, PerTerm, Float[np.ndarray, "spread block"]]:
        """The normals' means and standard deviations, and the half-normals' scales."""
        numbers = {key: prior.arguments for key, prior in self.resolved(design).items()}
        blocks = self.links.pooled
        normals = {
            block: [numbers[key] for key in numbers if key.block == block and FORMS[key.kind] == NORMAL]
            for block in blocks
        }
        mean, sd = self.links.vector(normals).transpose(2, 0, 1)
        scales = [[numbers[Key(block, one.kind, one.name)][0] for block in blocks] for one in design.spreads]
        return mean, sd, np.array(scales, dtype=float)


def _parse_term(term: str, blocks: Sequence[str]) -> tuple[Key, Distribution]:
    if not (match := _TERM.fullmatch(term)):
        raise InputError(
            "write PARAMETER.PART=DISTRIBUTION(NUMBERS), as in lam.sd=halfnormal(0.2), with ';' between"
        )
    key = Key(*match.group(1, 2, 3))
    if key.block not in blocks:
        raise InputError(f"{key.block!r} is not pooled in this fit; choose among {', '.join(blocks)}")
    if key.kind not in FORMS or (key.kind == "intercept" and key.term is not None):
        raise InputError(
            "the parts are intercept, slope, sd, slope_sd and curve_sd; all but the first may name one, "
            "as in slope[cohort] or sd[country]"
        )
    form = FORMS[key.kind]
    try:
        *mean, scale = numbers = tuple(map(float, match[5].split(",")))
    except ValueError:
        raise InputError(f"{key.kind} takes {form}, with numbers") from None
    if not form.startswith(f"{match[4].lower()}(") or len(mean) != form.count(","):
        raise InputError(f"{key.kind} takes {form}")
    if not SMALLEST <= scale <= LARGEST:
        raise InputError(f"its spread must be a number from {SMALLEST:g} to {LARGEST:g}")
    if mean and not abs(mean[0]) <= FARTHEST_MEAN:
        raise InputError(
            f"the mean is on the scale of logarithms, from -{FARTHEST_MEAN:g} to {FARTHEST_MEAN:g}"
        )
    if mean and mean[0] and key.block == SPLIT:
        raise InputError("the centred log shares of the targets sum to zero, so their mean must be 0")
    return key, Distribution(match[4].lower(), numbers)


def _from_priors(links: Links, priors: Priors) -> dict[Key, Distribution]:
    """A pooled parameter has no prior of its own. One that the user gave it passes to its intercept."""
    shares = [name for name in SHARES if name in links.blocks]
    replaced = [block for block in links.pooled if block not in SHARES]
    # A Dirichlet still serves the share that is not pooled; a user's function cannot be split like that.
    pooled_shares = set(shares) & set(links.pooled)
    if pooled_shares and (pooled_shares == set(shares) or "shares" not in priors.distributions):
        replaced.append("shares")
    intercepts = {}
    for block in replaced:
        if priors.is_default(block):
            continue
        chosen = priors.distributions.get(block)
        moments = _log_moments(chosen) if chosen and block in links.family else None
        if moments is None:
            raise InputError(
                f"this prior of {block} cannot serve a pooled parameter; give a --hyperprior such as "
                f"'{block if block != 'shares' else shares[0]}.intercept=normal(0,1)', or leave the "
                "parameter out of --pool-parameters"
            )
        key = Key(block, "intercept")
        intercepts[key] = Distribution("normal", moments)
        warn(
            f"{block} is pooled, so its prior {chosen} becomes that of the typical survey, with the same "
            f"mean and spread of the logarithm: {key}={intercepts[key]}"
        )
    return intercepts


def _log_moments(distribution: Distribution) -> tuple[float, float] | None:
    """The mean and SD of the logarithm; None for a prior too vague to serve an intercept."""
    from scipy.special import digamma, polygamma

    first, *more = distribution.arguments
    if distribution.name == "lognormal":
        return (first, more[0]) if more[0] <= WIDEST_INTERCEPT else None
    # Each of the others is a power of a gamma variable.
    shape, rate, power = {
        "exponential": (1, first, 1),
        "halfnormal": (0.5, 0.5 / first**2, 0.5),
        "inverse_gamma": (first, *more, -1),
    }.get(distribution.name, (first, *more, 1))
    mean, sd = power * (digamma(shape) - np.log(rate)), abs(power) * np.sqrt(polygamma(1, shape))
    return (float(f"{mean:.6g}"), float(f"{sd:.6g}")) if sd <= WIDEST_INTERCEPT else None
