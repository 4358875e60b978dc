"""The log density of many priors at stored draws, by the same `Model.log_prior` that the samplers use."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from fertjax.inference.hardware import Hardware
from fertjax.inference.programs import Program
from fertjax.inference.xla_hints import no_inline
from fertjax.mixture.model import Model
from fertjax.mixture.priors import Coefficients
from fertjax.runtime.cache import cache_folder

SLOTS = 32
"""The priors that one call can take. The shape is fixed, so that a longer sweep compiles nothing."""

Functions = tuple[Callable[..., Any], ...]


@dataclass(frozen=True)
class LogPriors:
    """The program that evaluates the first `count` of some priors at one run's draws."""

    model: Model

    def __call__(
        self, priors: Coefficients, count: Int[Array, ""], draws: Float[Array, "quantity draw"]
    ) -> Float[Array, "slot draw"]:
        parameters = no_inline(jax.vmap(self.model.parameters_from, in_axes=1))(draws)

        def fill(slot: Int[Array, ""], densities: Array) -> Array:
            prior = jax.tree.map(lambda part: part[slot], priors)
            return densities.at[slot].set(jax.vmap(self.model.log_prior, (0, None))(parameters, prior))

        return jax.lax.fori_loop(0, count, fill, jnp.zeros((SLOTS, draws.shape[1])))


class PriorDensities:
    """Some priors, ready to be evaluated from any thread. Each is its coefficients and a user's functions."""

    def __init__(
        self, model: Model, priors: Sequence[tuple[Coefficients, Functions]], hardware: Hardware, draws: int
    ) -> None:
        coefficients, self._functions = zip(*priors, strict=True)
        self._stacked = Coefficients._make(map(np.stack, zip(*coefficients, strict=True)))
        example = self._arguments(np.zeros(1, int), np.ones((len(model.names), draws)))
        self._programs = {}
        for functions in dict.fromkeys(self._functions):
            # The histograms' width does not affect a prior, and each width would compile its own program.
            bare_model = replace(Model(model.family, model.targets), prior_functions=functions)
            program = Program(LogPriors(bare_model), hardware.devices[:1], tile=1, double=True)
            cache = cache_folder("programs") if bare_model.portable else None
            self._programs[functions] = program.load(example, cache)

    def at(
        self, chosen: Int[np.ndarray, " prior"], runs: Sequence[Float[np.ndarray, "quantity chain draw"]]
    ) -> Float[np.ndarray, "prior draw"]:
        """The chosen priors at the draws of all the runs in turn, each up to one constant."""
        densities = np.empty((len(chosen), len(runs), runs[0][0].size))
        for functions, program in self._programs.items():
            rows = np.flatnonzero([self._functions[prior] == functions for prior in chosen])
            for start in range(0, len(rows), SLOTS):
                tile = rows[start : start + SLOTS]
                for place, draws in enumerate(runs):
                    densities[tile, place] = program(*self._arguments(chosen[tile], draws))[0, : len(tile)]
        return densities.reshape(len(chosen), -1)

    def _arguments(self, chosen: Int[np.ndarray, " prior"], draws: np.ndarray) -> tuple[Any, ...]:
        slots = np.resize(chosen, (1, SLOTS))
        priors = Coefficients._make(part[slots] for part in self._stacked)
        return priors, np.array([len(chosen)], np.int32), draws.reshape(1, len(draws), -1)
