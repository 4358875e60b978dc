"""`fertjax.likelihood` and `fertjax.sample`: the two parts of a model of one's own."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from fertjax.data.inputs import Inputs, read_histograms
from fertjax.inference.custom import Custom
from fertjax.inference.diagnostics import diagnose
from fertjax.inference.rounds import Batch, Engine
from fertjax.mixture import status
from fertjax.mixture.batches import seeds_of
from fertjax.mixture.draws import summarise
from fertjax.mixture.model import PAPER_TARGETS, Model, Survey
from fertjax.mixture.pooling.state import LANES, pad_to_lanes
from fertjax.mixture.result import renamed
from fertjax.mixture.settings import Settings
from fertjax.runtime.command import command
from fertjax.runtime.errors import InputError, warn

SAMPLE_ROUNDS = 5
SPLIT_TOLERANCE = 1e-4


@dataclass(frozen=True, eq=False, repr=False)
class Likelihood:
    """Each survey's log likelihood as a JAX function. `surveys` describes them, in the same order."""

    surveys: pd.DataFrame
    _model: Model
    _data: Survey

    def __call__(self, **parameters: Any) -> Float[Array, " survey"]:
        """Each parameter is one value or one for each survey; `q` has the targets above zero last.

        The multinomial coefficient is left out. Impossible parameters give minus infinity.
        """
        model, count = self._model, len(self.surveys)
        split = [f"q{k}" for k in model.stops if f"q{k}" in model.names]
        shapes = {name: (count,) for name in model.names if name not in split}
        wanted = shapes | ({"q": (count, len(split))} if split else {})
        if set(parameters) != set(wanted):
            raise InputError(f"this likelihood takes {', '.join(wanted)}; not {', '.join(parameters)}")
        full = {}
        for name, shape in wanted.items():
            value = jnp.asarray(parameters[name], dtype=float)
            if value.shape not in (shape, shape[1:]):
                raise InputError(f"{name} must have the shape {shape[1:]} or {shape}, not {value.shape}")
            full[name] = jnp.broadcast_to(value, shape)
        possible = jnp.abs(full["q"].sum(axis=1) - 1) < SPLIT_TOLERANCE if split else True
        full |= {name: full["q"][:, place] for place, name in enumerate(split)}
        quantities = jnp.stack([full[name] for name in model.names])
        found = _log_likelihoods(
            model, jnp.pad(quantities, ((0, 0), (0, -count % LANES)), "edge"), self._data
        )[:count]
        possible &= (quantities >= 0).all(axis=0) & (full.get("q0", 0) + full.get("q_ps", 0) < 1)
        return jnp.where(possible & ~jnp.isnan(found), found, -jnp.inf)

    def __repr__(self) -> str:
        return f"<Likelihood of {len(self.surveys)} surveys: {', '.join(self._model.names)}>"


@command()
def likelihood(
    inputs: Inputs,
    *,
    family: str | Callable[..., Any] = "negbin",
    targets: str | Iterable[int] = PAPER_TARGETS,
    **reading: Any,
) -> Likelihood:
    """Return each survey's log likelihood as a JAX function, with no prior. The arguments are `fit`'s."""
    settings = Settings.from_options(family=family, targets=targets)
    histograms = read_histograms(inputs, **reading)
    model = settings.model(histograms)
    sizes = pd.DataFrame(
        {"survey": histograms.surveys, "n": histograms.n, "mean_parity": histograms.mean_parity}
    )
    carried = histograms.carried.rename(columns=renamed(histograms.carried.columns, sizes.columns))
    data = model.surveys(histograms, settings.priors.coefficients())
    padded = jax.tree.map(lambda x: pad_to_lanes(np.moveaxis(x, 0, -1), mode="edge"), data)
    return Likelihood(sizes.join(carried), model, padded)


def _log_likelihoods_undifferentiated(
    model: Model, quantities: Float[Array, "quantity survey"], data: Survey
) -> Array:
    def one(quantities: Array, survey: Survey) -> Array:
        return model.log_likelihood(model.parameters_from(quantities), survey)

    return jax.vmap(one, in_axes=-1)(quantities, data)


_log_likelihoods = jax.custom_jvp(
    jax.jit(_log_likelihoods_undifferentiated, static_argnums=0), nondiff_argnums=(0,)
)


@_log_likelihoods.defjvp
def _forward_derivative(model: Model, arguments: Any, changes: Any) -> tuple[Array, Array]:
    """Surveys share nothing, so a forward pass for each parameter serves any model built on top.

    Reverse mode through the unrolled likelihood would take many times longer to compile.
    """
    quantities, data = arguments

    def along(direction: Array) -> tuple[Array, Array]:
        change = jnp.broadcast_to(direction[:, None], quantities.shape)
        return jax.jvp(partial(_log_likelihoods_undifferentiated, model, data=data), (quantities,), (change,))

    values, slopes = jax.lax.map(along, jnp.eye(len(quantities), dtype=quantities.dtype))
    return values[0], (slopes * changes[0]).sum(axis=0)


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """`summary` has a row for each number, `draws` an array for each name, with chain and draw last."""

    summary: pd.DataFrame
    draws: dict[str, Float[np.ndarray, "... chain draw"]]
    status: str

    def __repr__(self) -> str:
        return (
            f"Posterior: {self.status}\n{self.summary.to_string(max_rows=20, float_format='{:.3f}'.format)}"
        )


@command()
def sample(
    logdensity: Callable[..., Any],
    start: Mapping[str, Any],
    *,
    seed: int = 0,
    chains: int | None = None,
    draws: int | None = None,
    rounds: int = SAMPLE_ROUNDS,
    device: str | None = None,
) -> Posterior:
    """Run BlackJAX's NUTS in float64 on a JAX function of unconstrained arrays, until it has converged.

    `start` gives each argument's name, shape and first guess. The other options are those of `fit`.
    All chains begin near the mode closest to `start`, so a distant mode can go unseen.
    Returns a `Posterior`, with a summary, the draws and a status.
    """
    settings = Settings.from_options(seed=seed, chains=chains, draws=draws, rounds=rounds, device=device)
    target, origin = Custom.of(logdensity, start)
    hardware = settings.hardware.first_device(tile=1)
    engine = Engine(target, "nuts", settings.chains, settings.draws, hardware)
    seeds, most_rounds = seeds_of([""], settings.seed), np.array([settings.rounds])
    batch = Batch(origin[None], seeds, most_rounds, double=np.array([True]), lengthen=np.array([False]))
    with engine.running(batch) as runner:
        samples = runner.sample(batch)
    (verdict,), (values,) = status.statuses(status.unconverged(samples)), samples.draws
    if verdict != status.OK:
        warn(f"{verdict}: allow more rounds, give firmer priors, or write group effects as sd * z")
    summary = pd.DataFrame(summarise(values) | diagnose(values)._asdict(), index=list(target.names))
    return Posterior(summary, target.unpacked(values), verdict)
