"""Try a user's family or prior at a few values, so that a slip is named before anything is sampled."""

import inspect
import re
from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from fertjax.runtime.errors import InputError, warn

MOST_PARAMETERS = 8
TRIAL_MEANS = (1.5, 4.0)
TRIAL_VALUES = (1.0, 0.7, 1.6)
SUM_TOLERANCE = 1e-3
MEAN_TOLERANCE = 0.01
FINGERPRINT_PARITIES = 4
FINGERPRINT_SIZES = (1.3, 3.7, 8.1)

# The columns of our tables, the blocks of a SPEC, and the dimensions of posterior.nc.
_TAKEN = re.compile(
    r"survey|n|mean_parity|mean_stoppers|q|q_ps|q[0-9]+|.*_(sd|lo|hi)|rhat|ess|ess_bulk|ess_tail|status"
    r"|theta_median|modes|divergences|rounds|provenance|country|year|cohort|region|shares|targets?|chain|draw|parity"
    r"|prior|method|pareto_k|shift|shifted|family|model|elpd.*|p_loo|reliable|best|verdict",
    re.IGNORECASE,
)


def name_of(function: object) -> str:
    """What to call a function in messages and results."""
    return getattr(getattr(function, "func", function), "__name__", "custom")


def argument_names(function: Callable[..., Any]) -> tuple[str, ...]:
    """The arguments that we give a user's function; those with a default are its own."""
    return (
        _required_arguments(function)
        if inspect.isfunction(function)
        else _required_arguments.__wrapped__(function)
    )


@lru_cache
def _required_arguments(function: Callable[..., Any]) -> tuple[str, ...]:
    """Asked for thousands of times in a sweep. Other callables than functions may not be hashable."""
    taken = inspect.signature(function).parameters.values()
    return tuple(one.name for one in taken if one.default is one.empty)


def check_family(function: Callable[..., Any], support: int) -> None:
    """Refuse what is no distribution of parities, and warn if `lam` is not its mean."""
    label = f"the family {name_of(function)}"
    names = _plain_arguments(function, label)
    if names[1:2] != ("lam",) or len(names) > 1 + MOST_PARAMETERS:
        raise InputError(
            f"{label}({', '.join(names)}) must take the parities, then the mean `lam`, then up to "
            f"{MOST_PARAMETERS - 1} more parameters, as in "
            "`def mine(parity, lam): return jax.scipy.stats.poisson.logpmf(parity, lam)`"
        )
    if taken := [name for name in names[2:] if _TAKEN.fullmatch(name)]:
        raise InputError(f"{label}: rename its parameter {taken[0]!r}, a name that the results already use")
    trials, logs = _masses(function, support)
    if logs.shape[1:] != (support,):
        raise InputError(
            f"{label} must return a log probability for each of its {support} parities, "
            f"not an array of shape {logs.shape[1:]}"
        )
    with np.errstate(over="ignore"):
        masses = np.exp(logs)
    places = [
        ", ".join(f"{name}={value:g}" for name, value in zip(names[1:], trial, strict=True))
        for trial in trials
    ]
    # A long tail may leave some mass past the last parity; this is a generous bound on it.
    beyond = np.minimum(support * masses[:, -1], 0.05)
    for place, total, slack in zip(places, masses.sum(axis=1), beyond, strict=True):
        if np.isnan(total):
            raise InputError(
                f"{label} gives NaN at {place}. Each parameter may be any positive number, so write a share "
                "as odds / (1 + odds); and give an impossible parity -inf"
            )
        if not -SUM_TOLERANCE < 1 - total < SUM_TOLERANCE + slack:
            raise InputError(
                f"{label}: its probabilities sum to {total:.4g} at {place}, and not to 1. It must return "
                "their logarithms, and jax.nn.log_softmax of those makes the sum 1"
            )
    means = masses @ np.arange(support)
    wrong = np.abs(means - trials[:, 0]) > MEAN_TOLERANCE * trials[:, 0] + 2 * support * beyond
    if wrong.any():
        warn(
            f"{label}: its mean is {means[wrong][0]:.3g} at {places[wrong.argmax()]}. The prior of lam and "
            "the decomposition both take lam for the mean"
        )


def check_prior(function: Callable[..., Any], stops: int) -> None:
    """Refuse what is no log density of the parameters that it names. `stops` is the length of `q`."""
    label = f"the prior function {name_of(function)}"
    names = _plain_arguments(function, label)

    def total(*values: Any) -> Any:
        return jnp.sum(function(**dict(zip(names, values, strict=True))))

    shapes = [jax.ShapeDtypeStruct((stops,) if name == "q" else (), np.float32) for name in names]
    try:
        kind = jax.eval_shape(total, *shapes).dtype
    except Exception as error:
        raise untraceable(label, error) from error
    if not jnp.issubdtype(kind, jnp.floating):
        raise InputError(f"{label} must return a log density, which is a real number, and not {kind}")


def family_fingerprint(function: Callable[..., Any], support: int) -> list[float]:
    """A few of its probabilities, by which a saved fit can tell it from another function."""
    return np.exp(_masses(function, support)[1][-1, :FINGERPRINT_PARITIES]).tolist()


def prior_fingerprint(function: Callable[..., Any], stops: int) -> list[float]:
    """A few of its values, likewise."""
    values, split = [], np.arange(1, stops + 1.0)
    with jax.enable_x64(True):
        for size in FINGERPRINT_SIZES:
            shares = {"q0": size / 100, "q_ps": size / 20, "q": split**size / (split**size).sum()}
            point = {name: jnp.asarray(shares.get(name, size)) for name in argument_names(function)}
            values.append(float(jnp.sum(function(**point))))
    return np.nan_to_num(values, posinf=0, neginf=0).tolist()


def _plain_arguments(function: Callable[..., Any], label: str) -> Sequence[str]:
    if not isinstance(function, Hashable):
        raise InputError(f"{label} must be hashable; wrap it in a plain function")
    try:
        taken = inspect.signature(function).parameters.values()
    except (TypeError, ValueError) as error:
        raise InputError(f"{label} does not tell its arguments; wrap it in a plain function") from error
    if any(one.kind in (one.VAR_POSITIONAL, one.VAR_KEYWORD) for one in taken):
        raise InputError(f"{label} must name each of its arguments, with no * or **")
    return argument_names(function)


@lru_cache(maxsize=32)
def _masses(
    function: Callable[..., Any], support: int
) -> tuple[Float[np.ndarray, "trial parameter"], Float[np.ndarray, "trial ..."]]:
    others = len(argument_names(function)) - 2
    turns = [np.ones(others), *(np.resize(np.roll(TRIAL_VALUES, turn), others) for turn in range(3))]
    trials = np.array([[lam, *values] for lam in TRIAL_MEANS for values in turns])
    try:
        with jax.enable_x64(True):
            of_all = jax.jit(jax.vmap(lambda values: jnp.asarray(function(np.arange(support), *values))))
            return trials, np.asarray(of_all(trials), dtype=float)
    except Exception as error:
        raise untraceable(f"the family {name_of(function)}", error) from error


def untraceable(label: str, error: Exception) -> InputError:
    """The refusal of a user's function that raised this error when JAX traced it."""
    first_line, _, _ = str(error).partition("\n")
    cause = f"{type(error).__name__}: {first_line}"
    if isinstance(error, jax.errors.JAXTypeError):
        cause += (
            " Use jax.numpy and jax.scipy in place of numpy, scipy and math, and jnp.where in place of `if`"
        )
    return InputError(f"{label} failed: {cause}")
