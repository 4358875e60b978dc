"""The posterior's modes, by optax's L-BFGS from several starts, and the normal approximation at each."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from fertjax.inference.target import Count, Target
from fertjax.inference.xla_hints import as_one_kernel, may_be_one_kernel, no_inline

Starts = Float[Array, "start dim"]
Trials = Float[Array, "start dim point"]

TURN, STEP, PROBE = np.arange(3, dtype=np.int32)
MAX_ITERATIONS = 400
STEPS_PER_CALL = 8
"""On the batched path. Then the searches that have ended give up their places."""
STEP_LENGTHS = np.array([4, 2, 1, 0.5, 0.2, 0.04, 3e-3, 5e-5])
LONGEST_MOVE = 1.0
MOST_STALLS = 2
DIFFERENCE = 2e-4
END_OF_PULL = 1e-9
"""Where the density is flat, a pull towards zero would otherwise go on until the quantity underflows."""
WIDEST_SD = 2.5
LEAST_MODE_SHARE = 1e-7
"""A mode with less of the posterior gets no chain. Laplace's approximation can be 100 times too low."""
SAME_MODE = 1.0
"""Two searches that end within this many standard deviations have found one mode."""


class Peaks(NamedTuple):
    """Where the search from each start ended."""

    position: Starts
    hessian: Float[Array, "start searched searched"]
    logdensity: Float[Array, " start"]
    quantities: Float[Array, "start quantity"]
    steps: Count
    """The batches of points that were evaluated."""


class Modes(NamedTuple):
    """The modes of each posterior, the largest first. One that was found again has a share of zero."""

    position: Float[np.ndarray, "batch start dim"]
    covariance: Float[np.ndarray, "batch start dim dim"]
    share: Float[np.ndarray, "batch start"]
    """Of the posterior, by Laplace's approximation, which can be far too low for a mode in a funnel."""
    quantities: Float[np.ndarray, "batch start quantity"]

    @property
    def sampled(self) -> Int[np.ndarray, " batch"]:
        """How many are large enough for a sampler to start in."""
        return (self.share >= LEAST_MODE_SHARE).sum(axis=1)


class _Best(NamedTuple):
    position: Starts
    objective: Float[Array, " start"]
    quantities: Float[Array, "start quantity"]
    memory: Any


class Search(NamedTuple):
    """A search under way, which another call can take up."""

    best: _Best
    points: Trials
    """Those to evaluate next. What is done with their values depends on `phase`."""
    phase: Count | np.int32
    stalls: Int[Array, " start"]
    iterations: Count
    slopes: Float[Array, "shift start dim"]
    """The gradients around the mode, for the Hessian."""
    shift: Count

    @property
    def is_finished(self) -> Any:
        return self.shift >= self.slopes.shape[-3]

    @property
    def steps(self) -> Any:
        """Between two calls, which each take an even number."""
        return 2 * self.iterations + self.shift


@dataclass(frozen=True)
class FindModes:
    """The program that climbs one posterior from each of its starts, in float64.

    Gradients are central differences, which reuse the density's few fused kernels where autodiff would
    compile a hundred more. One loop serves gradients, steps and the Hessian, so the density is compiled once.
    """

    target: Target

    @property
    def one_kernel(self) -> bool:
        return may_be_one_kernel(self.target)

    @property
    def points_per_step(self) -> int:
        return self.target.search.starts * self._trials

    @property
    def _trials(self) -> int:
        return max(2 * self.target.search.dimensions, len(STEP_LENGTHS))

    def __call__(
        self, data: Any, starts: Starts, search: Search | None = None
    ) -> tuple[Peaks, Search | None]:
        """Climb to the end; or, given a search under way, take it `STEPS_PER_CALL` further."""
        return (as_one_kernel(self._climb) if self.one_kernel else self._climb)(data, starts, search)

    def begin(self) -> Search:
        """The state before the first step, which is the same for every posterior."""
        plan = self.target.search
        count, dim = plan.starts, plan.dimensions
        origin, none = jnp.zeros((count, dim)), jnp.int32(0)
        unknown = jnp.full(count, -jnp.inf, float), jnp.ones((count, len(self.target.names)))
        best = _Best(origin, *unknown, jax.vmap(_lbfgs().init)(origin))
        points = origin[:, :, None] + self._shifts.T
        return Search(best, points, TURN, jnp.zeros(count, int), none, jnp.zeros((2 * dim, count, dim)), none)

    @property
    def _shifts(self) -> Float[np.ndarray, "point dim"]:
        dim = self.target.search.dimensions
        return np.resize(DIFFERENCE * np.vstack([np.eye(dim), -np.eye(dim)]), (self._trials, dim))

    def _climb(self, data: Any, starts: Starts, under_way: Search | None) -> tuple[Peaks, Search | None]:
        import optax

        lbfgs, plan = _lbfgs(), self.target.search
        count, dim = len(starts), plan.dimensions
        lengths, shifts = np.resize(STEP_LENGTHS, self._trials), self._shifts

        def around(position: Starts) -> Trials:
            return position[:, :, None] + shifts.T

        def gradient(values: Float[Array, "start point"]) -> Starts:
            return _slope(values[:, : 2 * dim].T).T

        def turn(search: Search, values: Array, _: Array) -> Search:
            """From the gradient, L-BFGS gives a direction."""
            rows = (-gradient(values), search.best.memory, search.best.position)
            direction, memory = jax.lax.map(lambda row: lbfgs.update(*row), rows)
            direction *= jnp.minimum(1, LONGEST_MOVE / jnp.abs(direction).max(axis=1, keepdims=True))
            # All step lengths are tried at once: optax's own line searches take far longer to compile.
            trials = optax.apply_updates(search.best.position[:, :, None], -direction[:, :, None] * lengths)
            return search._replace(best=search.best._replace(memory=memory), points=trials, phase=STEP)

        def step(search: Search, values: Array, quantities: Array) -> Search:
            """Move to the best trial. A failed step means that the remembered curvature misleads."""
            old, value = search.best, values.max(axis=1)
            chosen = (np.arange(count), slice(None), jnp.argmax(values, axis=1))
            advanced = _Best(search.points[chosen], value, quantities[chosen], old.memory)
            reset = old._replace(memory=jax.vmap(lbfgs.init)(old.position))
            best = _where(value > old.objective, advanced, reset)
            stalls = jnp.where(value > old.objective + plan.smallest_gain, 0, search.stalls + 1)
            is_awaited = (stalls < MOST_STALLS) & ~self._is_past_limit(best.quantities)
            climbing = is_awaited.any() & (search.iterations < MAX_ITERATIONS)
            return search._replace(
                best=best,
                points=around(best.position + jnp.where(climbing, 0, shifts[0])),
                phase=jnp.where(climbing, TURN, PROBE),
                stalls=stalls,
                iterations=search.iterations + 1,
            )

        def probe(search: Search, values: Array, _: Array) -> Search:
            """Record the gradient at one shift from the mode."""
            slopes = jax.lax.dynamic_update_index_in_dim(search.slopes, gradient(values), search.shift, 0)
            shift = jax.lax.dynamic_index_in_dim(shifts, search.shift + 1, keepdims=False)
            return search._replace(
                points=around(search.best.position + shift), slopes=slopes, shift=search.shift + 1
            )

        @as_one_kernel
        def update(search: Search, values: Array, quantities: Array) -> Search:
            return jax.lax.switch(search.phase, (turn, step, probe), search, values, quantities)

        def advance(search: Search) -> Search:
            return update(search, *no_inline(self._objective)(search.points, starts, data))

        if under_way is None:
            search = jax.lax.while_loop(lambda search: ~search.is_finished, advance, self.begin())
        else:
            _, search = jax.lax.while_loop(
                lambda state: (state[0] < STEPS_PER_CALL) & ~state[1].is_finished,
                lambda state: (state[0] + 1, advance(state[1])),
                (0, under_way),
            )
        peaks = as_one_kernel(self._peaks)(search.best, search.slopes, starts, search.steps)
        return peaks, None if under_way is None else search

    def _is_past_limit(self, quantities: Float[Array, "start quantity"]) -> Bool[Array, " start"]:
        limits = np.full(quantities.shape, np.inf)
        for start, quantity, limit in self.target.search.limits:
            limits[start, quantity] = limit
        return (quantities > limits).any(axis=1)

    def _objective(self, points: Trials, starts: Starts, data: Any) -> tuple[Array, Array]:
        """What the search climbs, by start and point; and the quantities there."""
        count, _, size = points.shape
        flat = _positions(points, starts).swapaxes(0, 1).reshape(-1, count * size)
        logdensity, quantities = self.target.evaluate(flat, data)
        quantities = quantities.reshape(-1, count, size).swapaxes(0, 1)
        objective = logdensity.reshape(count, size) + self._pull(quantities)
        return jnp.where(jnp.isfinite(objective), objective, -jnp.inf), quantities

    def _pull(self, quantities: Float[Array, "start quantity point"]) -> Float[Array, "start point"]:
        total, row = jnp.zeros_like(quantities[:, 0]), np.arange(len(quantities))[:, None]
        for start, quantity, power in self.target.search.pulls:
            total += jnp.where(row == start, power * jnp.log(quantities[:, quantity] + END_OF_PULL), 0)
        return total

    def _peaks(
        self, best: _Best, slopes: Float[Array, "shift start dim"], starts: Starts, steps: Count
    ) -> Peaks:
        # The gradient is zero at a mode, so the chain rule has one term.
        stretch = jnp.sqrt(1 + _sinh(best.position) ** 2)
        return Peaks(
            _positions(best.position[:, :, None], starts)[:, :, 0],
            _slope(slopes).swapaxes(0, 1) / (stretch[:, None] * stretch[:, :, None]),
            best.objective - self._pull(best.quantities[:, :, None])[:, 0],
            best.quantities,
            steps,
        )


def _lbfgs() -> Any:
    import optax

    return optax.scale_by_lbfgs(memory_size=6)


def _positions(points: Trials, starts: Starts) -> Trials:
    """The search runs over the inverse sinh of the distance from the start, to reach a far mode quickly."""
    return starts[:, :, None] + jnp.pad(
        _sinh(points), ((0, 0), (0, starts.shape[1] - points.shape[1]), (0, 0))
    )


def _where(condition: Bool[Array, " start"], chosen: Any, otherwise: Any) -> Any:
    return jax.tree.map(lambda a, b: jax.vmap(jnp.where)(condition, a, b), chosen, otherwise)


def _sinh(x: Array) -> Array:
    return (jnp.exp(x) - jnp.exp(-x)) / 2


def _slope(values: Float[Array, "twice ..."]) -> Float[Array, "dim ..."]:
    above, below = jnp.split(values, 2)
    return (above - below) / (2 * DIFFERENCE)


def laplace_covariance(hessian: Float[np.ndarray, "*batch dim dim"]) -> Float[np.ndarray, "*batch dim dim"]:
    """Invert the curvature, giving a flat or wrongly curved direction a wide but finite spread."""
    curvature = -np.nan_to_num(hessian + hessian.swapaxes(-1, -2), nan=0, posinf=0, neginf=0) / 2
    values, vectors = np.linalg.eigh(curvature)
    variances = 1 / np.maximum(np.abs(values), WIDEST_SD**-2)
    return (vectors * variances[..., None, :]) @ vectors.swapaxes(-1, -2)


def distinct_modes(peaks: Any) -> Modes:
    """Merge those `Peaks` of each posterior of a batch that are one mode, and order the modes by mass."""
    position, searched = peaks.position, slice(peaks.hessian.shape[-1])
    own_covariance = laplace_covariance(peaks.hessian)
    height = np.nan_to_num(peaks.logdensity, nan=-1e300, neginf=-1e300)

    gaps = position[:, :, None, searched] - position[:, None, :, searched]
    squared_distance = (gaps @ np.linalg.inv(own_covariance) * gaps).sum(axis=3)
    rank = np.argsort(np.argsort(-height, kind="stable"))
    is_repeat = ((squared_distance < SAME_MODE**2) & (rank[:, :, None] < rank[:, None])).any(axis=1)

    log_mass = np.where(is_repeat, -np.inf, height + np.linalg.slogdet(own_covariance)[1] / 2)
    mass = np.exp(log_mass - log_mass.max(axis=1, keepdims=True))
    covariance = np.tile(np.eye(position.shape[2]), (*height.shape, 1, 1))
    covariance[..., searched, searched] = own_covariance
    modes = Modes(position, covariance, mass / mass.sum(axis=1, keepdims=True), peaks.quantities)
    order = np.arange(len(mass))[:, None], np.argsort(-log_mass, kind="stable")
    return Modes._make(part[order] for part in modes)
