"""Run the chains in rounds, until every number meets the rule of convergence of any fit."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from fertjax.inference.chains import after_thinning
from fertjax.inference.custom.chains import STEP_SIZE_WINDOW, WARM_UP, Chains
from fertjax.inference.custom.density import Density
from fertjax.inference.custom.kernel import MOST_DOUBLINGS
from fertjax.inference.hardware import Hardware
from fertjax.inference.rounds import UNSETTLED_RHAT, Samples
from fertjax.runtime.progress import Progress
from fertjax.runtime.threads import thread_pool

FIRST_REJECTION = 0.2
"""One less the acceptance rate that the step size is tuned to."""
REJECTION_DIVISOR = 3
"""For each round with a divergence."""


class Outcome(NamedTuple):
    samples: Samples
    """A row for each number, with the divergences and the rounds of the whole."""
    gradients: int
    at_most_depth: float
    """The share of the last round's iterations whose trajectory was cut short."""


def sample_density(
    density: Density, chains: int, draws: int, rounds: int, seed: int, hardware: Hardware, progress: bool
) -> Outcome:
    """A further round runs as long again, and every other draw of the whole is kept.

    After a divergence it starts afresh, with smaller steps.
    """
    with jax.enable_x64(True):
        to_values = jax.jit(jax.vmap(jax.vmap(density.parameters.values)))
    rejection, thin, kept = FIRST_REJECTION, 1, None
    with thread_pool(max(chains, 3)) as pool:
        running = Chains(density, chains, seed, hardware, pool)
        with Progress("warm-up, iteration", WARM_UP, progress) as bar:
            running.warm_up(1 - rejection, bar)
        for number in range(1, rounds + 1):
            count = draws if kept is None else (draws + 1) // 2
            with Progress(f"round {number}, iteration", STEP_SIZE_WINDOW + count * thin, progress) as bar:
                running.run(STEP_SIZE_WINDOW, bar, acceptance=1 - rejection)
                trace = running.run(count * thin, bar, thin)
            positions = np.asarray(trace.position)
            if kept is not None:
                positions = after_thinning(kept, positions)
            with jax.enable_x64(True):
                samples = _diagnosed(np.asarray(to_values(positions)))
            samples.divergences[:], samples.rounds[:] = trace.is_divergent.sum(), number
            if samples.converged.all() or number == rounds:
                break
            running.learn_metric(trace)
            if trace.is_divergent.any():
                rejection, kept = rejection / REJECTION_DIVISOR, None
            else:
                kept = positions if samples.rhat.max() < UNSETTLED_RHAT else None
            if not samples.mixed.all():
                thin *= 2
    at_most_depth = (trace.steps >= 2**MOST_DOUBLINGS - 1).mean()
    return Outcome(samples, running.gradients, float(at_most_depth))


def _diagnosed(values: Float[np.ndarray, "chain draw number"]) -> Samples:
    return Samples.diagnosed(np.ascontiguousarray(values.transpose(2, 0, 1))[:, None])
