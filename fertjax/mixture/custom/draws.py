"""Find the surveys' parameters in any sampler's draws."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from fertjax.mixture.custom.posterior import Posterior
from fertjax.mixture.custom.values import Arguments, checked, shapes_of
from fertjax.mixture.model import Model
from fertjax.mixture.settings import MOST_CHAINS
from fertjax.runtime.errors import InputError, listed

Named = dict[str, Float[np.ndarray, "chain draw ..."]]
ToParameters = Callable[..., Mapping[str, Any]]

FEWEST_DRAWS = 25
"""In a chain."""
LAYOUTS = (
    "Give every array the axes chain and draw, both first as from NumPyro's "
    "get_samples(group_by_chain=True), or both last as in Posterior.draws"
)


class GivenDraws(NamedTuple):
    """With the chain and the draw first."""

    arguments: Arguments
    """The likelihood's."""
    of_model: Named
    """All of the model's own."""
    divergences: int


def read_draws(
    draws: Any, parameters: ToParameters | None, model: Model, surveys: Sequence[str]
) -> GivenDraws:
    """Refuses draws whose layout is in doubt."""
    (arrays, layouts), count = _arrays(draws, surveys), len(surveys)
    names = list(shapes_of(model)) if parameters is None else _needed(parameters, list(arrays))
    if lacking := [name for name in names if name not in arrays]:
        remedy = "" if parameters else "; give a function that computes them from one draw as `parameters`"
        raise InputError(f"the draws have no {listed(lacking)}, only {listed(list(arrays), 20)}{remedy}")
    if not names:
        raise InputError(f"`parameters` must take some of the draws by name: {listed(list(arrays), 20)}")
    everything = {name: np.asarray(array) for name, array in arrays.items()}
    arrays = {name: everything[name] for name in names}
    candidates = {axes: named for axes in layouts if (named := _chain_and_draw_first(arrays, axes))}
    if not candidates:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(
            f"the draws have the shapes {shapes}, which share no chains of {FEWEST_DRAWS} draws or more. "
            f"{LAYOUTS}"
        )

    def at_one_draw(named: Named) -> Arguments:
        given = named if parameters is None else parameters(**named)
        if not isinstance(given, Mapping):
            raise InputError(f"`parameters` must return a dict of {', '.join(shapes_of(model))}")
        return checked(given, model, count)

    at_all, found, errors = jax.jit(jax.vmap(jax.vmap(at_one_draw))), {}, []
    for axes, named in candidates.items():
        try:
            with jax.enable_x64(True):
                found[axes] = jax.device_get(at_all(named))
        except (InputError, TypeError, IndexError) as error:  # JAX's own, where shapes do not broadcast.
            errors.append(error)
    if not found:
        raise errors[0]
    # Draws by survey with no axis of chains would pass for chains of one survey that all share.
    axes, arguments = next(iter(found.items()))
    lam = arguments["lam"]
    is_flat = len(layouts) > 1 and lam.shape[1] == count and np.ptp(lam, axis=2).max() == 0
    if is_flat or (len(found) > 1 and any(array.ndim > 2 for array in arrays.values())):
        raise InputError(
            f"the shapes of the draws do not tell which axes are the chain and the draw. {LAYOUTS}; or pass "
            "an ArviZ posterior"
        )
    moved = {name: np.moveaxis(one, axes, (0, 1)) for name, one in everything.items() if one.ndim >= 2}
    of_model = {name: one for name, one in moved.items() if one.shape[:2] == lam.shape[:2]}
    return GivenDraws(arguments, of_model, _divergences(draws))


def _divergences(draws: Any) -> int:
    if isinstance(draws, Posterior):
        return draws.run["divergences"]
    statistics = getattr(draws, "sample_stats", {})
    return int(statistics["diverging"].sum()) if "diverging" in statistics else 0


def _arrays(draws: Any, surveys: Sequence[str]) -> tuple[Mapping[str, Any], list[tuple[int, int]]]:
    """By name; and the places that the axes of chain and draw may have."""
    first, last = (0, 1), (-2, -1)
    if isinstance(draws, Posterior):
        return draws.draws, [last]
    group = getattr(draws, "posterior", draws)
    if hasattr(group, "data_vars"):
        by_draw = {name: one for name, one in group.data_vars.items() if {"chain", "draw"} <= set(one.dims)}
        return {name: _in_order(one, surveys) for name, one in by_draw.items()}, [first]
    if not isinstance(draws, Mapping):
        raise InputError(
            "draws are the result of fertjax.sample, an ArviZ posterior or a dict of arrays, not "
            f"{type(draws).__name__}"
        )
    return draws, [first, last]


def _in_order(variable: Any, surveys: Sequence[str]) -> Any:
    """An array of xarray, with any dimension that is labelled by the surveys' names put in their order."""
    for dimension, labels in variable.indexes.items():
        if sorted(names := list(map(str, labels))) == sorted(surveys):
            variable = variable.isel({dimension: [names.index(survey) for survey in surveys]})
    return variable.transpose("chain", "draw", ...)


def _needed(parameters: ToParameters, available: list[str]) -> list[str]:
    """The draws that the function names. If it takes any further keywords, it gets them all."""
    own = inspect.signature(parameters).parameters.values()
    named = [one for one in own if one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL)]
    names = [one.name for one in named if one.default is one.empty or one.name in available]
    takes_all = any(one.kind == one.VAR_KEYWORD for one in own)
    return list(dict.fromkeys([*names, *available])) if takes_all else names


def _chain_and_draw_first(arrays: Mapping[str, np.ndarray], axes: tuple[int, int]) -> Named | None:
    """None unless those axes of every array could be the same chains."""
    if any(array.ndim < 2 for array in arrays.values()):
        return None
    moved = {name: np.moveaxis(array, axes, (0, 1)) for name, array in arrays.items()}
    sizes = {array.shape[:2] for array in moved.values()}
    is_shared = len(sizes) == 1 and all(
        chains <= MOST_CHAINS and draws >= FEWEST_DRAWS for chains, draws in sizes
    )
    return moved if is_shared else None
