"""`fertjax.sample`: NUTS on a log density of one's own."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp

from fertjax.inference.custom.density import Density
from fertjax.inference.custom.parameters import Parameters, split
from fertjax.inference.custom.rounds import sample_density
from fertjax.mixture.custom.likelihood import data_used_by
from fertjax.mixture.custom.posterior import Posterior
from fertjax.mixture.settings import Settings
from fertjax.mixture.validation import untraceable
from fertjax.runtime.command import command
from fertjax.runtime.errors import InputError, warn
from fertjax.runtime.provenance import describe_run

SAMPLE_ROUNDS = 5
MOST_VALUES = 100_000_000


@command()
def sample(
    logdensity: Callable[..., Any],
    start: Mapping[str, Any],
    *,
    constraints: Mapping[str, str] | None = None,
    seed: int = 0,
    chains: int | None = None,
    draws: int | None = None,
    rounds: int = SAMPLE_ROUNDS,
    device: str | None = None,
    progress: bool = True,
) -> Posterior:
    """Run BlackJAX's NUTS in float64 on a JAX function of named arrays, until it has converged.

    Args:
        logdensity: Returns the log posterior, up to a constant, with no Jacobian for the constraints.
        start: Each argument's name, shape and first guess. The chains begin around it, so a distant mode
            can go unseen.
        constraints: By name, `positive`, `unit` for between 0 and 1, or `simplex` along the last axis.

    A short variational fit moves the chains near the posterior, and a warm-up learns a low-rank metric. After
    a divergence they restart with smaller steps. Gradients use reverse mode; if that fails, as in a
    `while_loop`, a model of up to 200 numbers gets forward mode.

    The other options are those of `fit`. Returns a `Posterior`, with a summary, the draws and a status.
    """
    started = time.perf_counter()
    settings = Settings.from_options(seed=seed, chains=chains, draws=draws, rounds=rounds, device=device)
    parameters, hardware = Parameters.of(start, constraints), settings.hardware.first_device()
    if parameters.size * settings.chains * settings.draws > MOST_VALUES:
        raise InputError(
            f"{settings.chains} chains of {settings.draws} draws of {parameters.size:,} numbers make over "
            f"{MOST_VALUES:,} values; ask for fewer draws"
        )
    lengths = {name: getattr(settings, name) for name in ("chains", "draws", "rounds")}
    with jax.default_device(hardware.devices[0]):
        try:
            density = Density.of(logdensity, parameters)
        except jax.errors.JAXTypeError as error:
            raise untraceable("the log density", error) from error
        data = data_used_by(lambda: logdensity(**parameters.constrained(jnp.asarray(parameters.origin))[0]))
        outcome = sample_density(density, **lengths, seed=settings.seed, hardware=hardware, progress=progress)
    run = describe_run(
        "sample",
        lengths | {"constraints": parameters.constraints},
        [source for histograms in data for source in histograms.sources],
        seed=settings.seed,
        synthetic=any(histograms.synthetic.any() for histograms in data),
        surveys=[list(histograms.surveys) for histograms in data],
        devices=hardware.describe(),
        rounds_used=outcome.samples.rounds[0],
        divergences=outcome.samples.divergences[0],
        gradients=outcome.gradients,
        share_at_most_depth=outcome.at_most_depth,
        timings={"sample": time.perf_counter() - started},
    )
    posterior = Posterior(split(outcome.samples.draws[:, 0], parameters.start), run)
    run["warnings"] = posterior.advice()
    for message in run["warnings"]:
        warn(message)
    return posterior
