"""The samplers `nuts` and `rwmh`: BlackJAX's local kernels in whitened coordinates.

A round is a run of windows. The first ones adapt the step size, and after each the chains pool their
draws into a new covariance. The last has everything frozen, and only its draws are kept.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Key

from fertjax.inference.chains import Run, Task, key_from
from fertjax.inference.linalg import Matrix, cholesky_and_inverse
from fertjax.inference.lockstep import in_lockstep, shared
from fertjax.inference.mode import Modes
from fertjax.inference.target import Count, Scalar, Target, Vector, logdensity, stored
from fertjax.inference.xla_hints import as_one_kernel, makes_whole_kernels, no_inline

Density = Callable[[Vector], Scalar]

PRIOR_DRAWS = 10
"""The weight of the old covariance against a window's draws."""
MOST_TUNING_EFFORT = 8
MOST_DOUBLINGS = 8


class Tuning(NamedTuple):
    covariance: Matrix
    log_step: Scalar


class _Window(NamedTuple):
    slots: Count
    thin: Count
    adapting: Bool[Array, ""]
    acceptance: Scalar
    """The rate to aim at."""
    root: Matrix
    log_step: Scalar


class _Segment(NamedTuple):
    """One chain's run through one window."""

    position: Vector
    trace: Float[Array, "slot dim"]
    """Whitened about the window's first position while the chain runs."""
    log_step: Scalar
    divergences: Count
    evaluations: Count
    computed: Count
    """As in `Run`."""


@dataclass(frozen=True)
class _Local:
    """With `one_kernel`, a CPU runs the chains in turn, each as a single compiled loop.

    The posteriors of a tile must have the same effort.
    """

    target: Target
    chains: int
    draws: int
    one_kernel: bool

    WINDOWS: ClassVar[tuple[int, ...]]
    """The draws that each adaptation window records. The last adapts the step size alone."""
    THIN: ClassVar[int]
    FIRST_STEP: ClassVar[float]

    def _acceptance(self, effort: Count) -> Scalar:
        raise NotImplementedError

    def _start(self, position: Vector, density: Density) -> Any:
        raise NotImplementedError

    def _move(self, key: Array, state: Any, density: Density, step: Scalar) -> tuple[Any, Scalar, Any, Any]:
        """The next state, the probability of acceptance, whether it diverged, and the evaluations spent."""
        raise NotImplementedError

    def first_tuning(self, modes: Modes) -> Tuning:
        return Tuning._make((modes.covariance[:, 0], np.full(len(modes.share), np.log(self.FIRST_STEP))))

    def __call__(self, data: Any, task: Task) -> Run:
        key, effort, last = key_from(task.seed), shared(task.effort), len(self.WINDOWS)
        in_turn = self.one_kernel and makes_whole_kernels()
        chain = as_one_kernel(self._chain) if in_turn else self._chain

        def window(index: Count, state: tuple[Tuning, _Segment]) -> tuple[Tuning, _Segment]:
            tuning, before = state
            adapting = index < last
            slots = jnp.array([*self.WINDOWS, self.draws], jnp.int32)[index]
            thin = self.THIN * jnp.where(adapting, jnp.minimum(effort, MOST_TUNING_EFFORT), effort)
            root, _ = cholesky_and_inverse(tuning.covariance)
            plan = _Window(slots, thin, adapting, self._acceptance(effort), root, tuning.log_step)
            keys = jax.random.split(jax.random.fold_in(key, index), self.chains)
            run = partial(chain, data, plan)
            if in_turn:
                after = jax.lax.map(lambda x: run(*x), (keys, before))
            else:
                after = in_lockstep(run, "chain")(keys, before)
            moved = jnp.matmul(after.trace, root.T)
            after = after._replace(trace=before.position[:, None] + moved)
            covariance = jnp.where(
                index < last - 1, _pooled_covariance(after.trace, slots, tuning), tuning.covariance
            )
            return Tuning(covariance, jnp.where(adapting, after.log_step.mean(), tuning.log_step)), after

        starts = task.starts.T
        trace = jnp.zeros((self.chains, max(self.draws, *self.WINDOWS), self.target.dim))
        none = jnp.zeros(self.chains, jnp.int32)
        first = _Segment(starts, trace, jnp.zeros(self.chains), none, none, none)
        tuning, kept = jax.lax.fori_loop(0, last + 1, window, (task.tuning, first))
        draws = stored(self.target, kept.trace[:, : self.draws].transpose(2, 0, 1), data)
        computed = kept.computed.sum()
        steps = computed if in_turn else kept.computed[0]
        return Run(draws, tuning, kept.divergences.sum(), kept.evaluations.sum(), computed, steps)

    def _chain(self, data: Any, plan: _Window, key: Key[Array, ""], before: _Segment) -> _Segment:
        from blackjax.adaptation.step_size import dual_averaging_adaptation

        begin, adapt, _ = dual_averaging_adaptation(plan.acceptance)

        def unwhiten(white: Vector) -> Vector:
            return before.position + (plan.root * white).sum(axis=1)

        def density(white: Vector) -> Scalar:
            return _logdensity(self.target, unwhiten(white), data)

        def step(index: Count, carry: tuple[Any, ...]) -> tuple[Any, ...]:
            state, averaging, trace, divergences, evaluations, computed = carry
            size = jnp.exp(jnp.where(plan.adapting, averaging.log_step_size, plan.log_step))
            state, accepted, diverged, spent = self._move(
                jax.random.fold_in(key, index), state, density, size
            )
            trace = jax.lax.dynamic_update_index_in_dim(trace, state.position, index // plan.thin, 0)
            counts = divergences + diverged, evaluations + spent, computed + shared(jnp.int32(spent))
            return state, adapt(averaging, accepted), trace, *counts

        state = self._start(jnp.zeros_like(before.position), density)
        so_far = jnp.int32(0), before.evaluations, before.computed
        carry = (state, begin(jnp.exp(plan.log_step)), before.trace, *so_far)
        state, averaging, trace, *counts = jax.lax.fori_loop(
            jnp.int32(0), plan.slots * plan.thin, step, carry
        )
        return _Segment(unwhiten(state.position), trace, averaging.log_step_size_avg, *counts)


@dataclass(frozen=True)
class Nuts(_Local):
    WINDOWS = (15, 35, 70, 40)
    THIN = 1
    FIRST_STEP = 0.4

    def _acceptance(self, effort: Count) -> Scalar:
        # Smaller steps in each further round, since divergences are among the reasons for one.
        return 1 - 0.2 / effort.astype(float)

    def _start(self, position: Vector, density: Density) -> Any:
        from blackjax.mcmc import nuts

        return nuts.init(position, density)

    def _move(self, key: Array, state: Any, density: Density, step: Scalar) -> tuple[Any, Scalar, Any, Any]:
        from blackjax.mcmc import nuts

        state, info = nuts.build_kernel()(
            key, state, density, step, jnp.ones_like(state.position), MOST_DOUBLINGS
        )
        return state, info.acceptance_rate, info.is_divergent, jnp.int32(info.num_integration_steps)


@dataclass(frozen=True)
class RandomWalk(_Local):
    WINDOWS = (15, 35, 70, 20)
    THIN = 24
    FIRST_STEP = 0.6

    def _acceptance(self, effort: Count) -> Scalar:
        return jnp.array(0.234)

    def _start(self, position: Vector, density: Density) -> Any:
        from blackjax.mcmc import random_walk

        return random_walk.init(position, density)

    def _move(self, key: Array, state: Any, density: Density, step: Scalar) -> tuple[Any, Scalar, Any, Any]:
        from blackjax.mcmc import random_walk

        def jump(key: Array, position: Vector) -> Vector:
            return step * jax.random.normal(key, position.shape, jnp.float32)

        state, info = random_walk.build_additive_step()(key, state, density, jump)
        return state, info.acceptance_rate, 0, 1


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _logdensity(target: Target, position: Vector, data: Any) -> Scalar:
    return no_inline(partial(logdensity, target))(position, data)


@_logdensity.defjvp
def _forward_gradient(target: Target, arguments: Any, changes: Any) -> tuple[Scalar, Scalar]:
    """Forward mode has every direction in one vector. Reverse mode breaks up into hundreds of kernels."""

    @no_inline
    def both(position: Vector, data: Any) -> tuple[Scalar, Vector]:
        def along(direction: Vector) -> tuple[Scalar, Scalar]:
            return jax.jvp(lambda x: logdensity(target, x, data), (position,), (direction,))

        return jax.vmap(along, out_axes=(None, 0))(jnp.eye(len(position)))

    value, gradient = both(*arguments)
    return value, (gradient * changes[0]).sum()


def _pooled_covariance(traces: Float[Array, "chain slot dim"], slots: Count, tuning: Tuning) -> Matrix:
    """The covariance of the first `slots` draws of all chains, shrunk towards the old one."""
    filled = (jnp.arange(traces.shape[1]) < slots)[:, None]
    count = slots * len(traces)
    centred = jnp.where(filled, traces - jnp.where(filled, traces, 0).sum(axis=(0, 1)) / count, 0)
    scatter = jnp.einsum("csd,cse->de", centred, centred)
    return (scatter + PRIOR_DRAWS * tuning.covariance) / (count + PRIOR_DRAWS)
