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
from fertjax.mixture.validation import untraceable
from fertjax.runtime.errors import InputError, listed

Named = dict[str, Float[np.ndarray, "chain draw ..."]]
ToParameters = Callable[..., Mapping[str, Any]]
Axes = tuple[int, int]
"""The places of the chain and of the draw."""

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
    """Refuses draws whose layout, or whose order of surveys, is in doubt."""
    given, layouts = _arrays(draws, surveys)
    everything = {name: np.asarray(array) for name, array in given.items()}
    needed = {name: everything[name] for name in _names(parameters, model, list(everything))}
    by_layout = _evaluated(_layouts_that_fit(needed, layouts), parameters, model, len(surveys))
    axes, arguments = next(iter(by_layout.items()))
    lam = arguments["lam"]
    # Draws by survey with no axis of chains would pass for chains of one survey that all share.
    is_flat = len(layouts) > 1 and lam.shape[1] == len(surveys) and np.ptp(lam, axis=2).max() == 0
    if is_flat or (len(by_layout) > 1 and any(array.ndim > 2 for array in needed.values())):
        raise InputError(
            f"the shapes of the draws do not tell which axes are the chain and the draw. {LAYOUTS}; or pass "
            "an ArviZ posterior"
        )
    moved = {name: np.moveaxis(one, axes, (0, 1)) for name, one in everything.items() if one.ndim >= 2}
    of_model = {name: one for name, one in moved.items() if one.shape[:2] == lam.shape[:2]}
    return GivenDraws(arguments, of_model, _divergences(draws))


def _names(parameters: ToParameters | None, model: Model, available: list[str]) -> list[str]:
    """Of the draws from which the likelihood's arguments come."""
    names = list(shapes_of(model)) if parameters is None else _needed(parameters, available)
    if lacking := [name for name in names if name not in available]:
        remedy = "" if parameters else "; give a function that computes them from one draw as `parameters`"
        raise InputError(f"the draws have no {listed(lacking)}, only {listed(available, 20)}{remedy}")
    if not names:
        raise InputError(f"`parameters` must take some of the draws by name: {listed(available, 20)}")
    return names


def _layouts_that_fit(arrays: Mapping[str, np.ndarray], layouts: Sequence[Axes]) -> dict[Axes, Named]:
    fitting = {axes: named for axes in layouts if (named := _chain_and_draw_first(arrays, axes))}
    if not fitting:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(
            f"the draws have the shapes {shapes}, which share no chains of {FEWEST_DRAWS} draws or more. "
            f"{LAYOUTS}. For a constant, give a function that returns it as `parameters`"
        )
    return fitting


def _evaluated(
    by_layout: Mapping[Axes, Named], parameters: ToParameters | None, model: Model, surveys: int
) -> dict[Axes, Arguments]:
    """The likelihood's arguments at every draw, under each layout that gives them their shapes."""

    def at_one_draw(named: Named) -> Arguments:
        given = named if parameters is None else parameters(**named)
        if not isinstance(given, Mapping):
            raise InputError(f"`parameters` must return a dict of {', '.join(shapes_of(model))}")
        return checked(given, model, surveys)

    at_all, found, errors = jax.jit(jax.vmap(jax.vmap(at_one_draw))), {}, []
    for axes, named in by_layout.items():
        try:
            with jax.enable_x64(True):
                found[axes] = jax.device_get(at_all(named))
        except jax.errors.JAXTypeError as error:
            raise untraceable("`parameters`", error) from error
        except (InputError, TypeError, IndexError) as error:  # JAX's own, where shapes do not broadcast.
            errors.append(error)
    if not found:
        raise errors[0]
    return found


def _divergences(draws: Any) -> int:
    if isinstance(draws, Posterior):
        return draws.run["divergences"]
    statistics = getattr(draws, "sample_stats", {})
    return int(statistics["diverging"].sum()) if "diverging" in statistics else 0


def _arrays(draws: Any, surveys: Sequence[str]) -> tuple[Mapping[str, Any], list[Axes]]:
    """By name; and the places that the axes of chain and draw may have."""
    first, last = (0, 1), (-2, -1)
    if isinstance(draws, Posterior):
        _refuse_other_order(draws.run.get("surveys", []), list(surveys))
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


def _refuse_other_order(sampled: list[list[str]], surveys: list[str]) -> None:
    """`sampled` has the surveys of each likelihood that the model called."""
    alike = [names for names in sampled if len(names) == len(surveys) and set(names) & set(surveys)]
    if alike and surveys not in alike:
        theirs, ours = next(pair for pair in zip(alike[0], surveys, strict=True) if pair[0] != pair[1])
        raise InputError(
            f"the model was sampled with survey {theirs!r} where this likelihood has {ours!r}, so its draws "
            "would go to the wrong surveys; make the likelihood from the same table, in the same order"
        )


def _in_order(variable: Any, surveys: Sequence[str]) -> Any:
    """An array of xarray, with any dimension that is labelled by the surveys' names put in their order."""
    for dimension, labels in variable.indexes.items():
        names = list(map(str, labels))
        is_labelled = dimension not in ("chain", "draw") and list(labels) != list(range(len(names)))
        if not is_labelled or len(names) != len(surveys) or not set(names) & set(surveys):
            continue
        if lacking := [survey for survey in surveys if survey not in names]:
            raise InputError(
                f"the dimension {dimension} of {variable.name} names some of the surveys, but not "
                f"{listed(lacking)}; it has {listed([name for name in names if name not in surveys])} instead"
            )
        variable = variable.isel({dimension: [names.index(survey) for survey in surveys]})
    return variable.transpose("chain", "draw", ...)


def _needed(parameters: ToParameters, available: list[str]) -> list[str]:
    """The draws that the function names. If it takes any further keywords, it gets them all."""
    own = inspect.signature(parameters).parameters.values()
    named = [one for one in own if one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL)]
    names = [one.name for one in named if one.default is one.empty or one.name in available]
    takes_all = any(one.kind == one.VAR_KEYWORD for one in own)
    return list(dict.fromkeys([*names, *available])) if takes_all else names


def _chain_and_draw_first(arrays: Mapping[str, np.ndarray], axes: Axes) -> Named | None:
    """None unless those axes of every array could be the same chains."""
    if any(array.ndim < 2 for array in arrays.values()):
        return None
    moved = {name: np.moveaxis(array, axes, (0, 1)) for name, array in arrays.items()}
    sizes = {array.shape[:2] for array in moved.values()}
    is_shared = len(sizes) == 1 and all(
        chains <= MOST_CHAINS and draws >= FEWEST_DRAWS for chains, draws in sizes
    )
    return moved if is_shared else None
