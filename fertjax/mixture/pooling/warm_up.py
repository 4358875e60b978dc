"""Bring the chains of a pooled model into the posterior, and fit their coordinates. Easy cases stop early."""

import jax
import numpy as np
from jaxtyping import Float
from threadpoolctl import threadpool_limits

from fertjax.inference.chains import take
from fertjax.inference.diagnostics import diagnose
from fertjax.mixture.pooling.approximations import Quadratic, concave, matvec, whitening_for
from fertjax.mixture.pooling.minor_modes import log_masses, without_minor_modes
from fertjax.mixture.pooling.problem import State
from fertjax.mixture.pooling.ridge_fit import ridges_for
from fertjax.mixture.pooling.sampling import Sampler
from fertjax.mixture.pooling.shear_fit import shear_for, straightening
from fertjax.mixture.pooling.starts import state_at
from fertjax.mixture.pooling.whitening import Whitening, standardised
from fertjax.runtime.progress import Progress

APART = (5, 5, 10, 10, 20, 25)
"""The iterations of the first windows. After each, every chain gets new coordinates of its own."""
AFTER_A_MOVE = (5, 10, 10, 25, 50)
"""Likewise, each time that a chain has left a minor mode."""
MOST_MOVES = 6
TOGETHER = (50, 100, 100, 100, 150)
"""The windows after which all chains get the same coordinates."""
FURTHER = (200, 300)
"""More of those, while the chains still disagree."""
LAST_WINDOW = 50
FIRST_GAIN, GAIN, LAST_GAIN = 1.0, 0.25, 0.1
FIRST_STEPS = 30
SETTLED_RHAT = 1.1
RIDGE_RHAT, RIDGE_WINDOW = 2.0, 1
"""Chains that disagree so much in this window are on long ridges: surveys reach 1.4, and censuses pass 3.
Before that window, no ridge is fitted."""
SHORTER_STEP = 0.7
CURVATURE_DRAWS, RIDGE_DRAWS = 80, 1200


def warm_up(sampler: Sampler, effects: Float[np.ndarray, "chain effect survey"], progress: bool) -> None:
    """From each chain's first effects."""
    problem = sampler.problem
    factors = sampler.random.uniform(0.5, 2, (len(effects), *problem.prior_scale.shape))
    states = [
        state_at(problem, problem.prior_scale * by, at) for by, at in zip(factors, effects, strict=True)
    ]
    with Progress("warm-up, iteration", sum(APART) + sum(TOGETHER) + LAST_WINDOW, progress) as bar:
        trace = _leave_minor_modes(sampler, _run_apart(sampler, states, APART, bar), bar)
        _run_together(sampler, trace, bar)
        _fix_step(sampler, bar)


def tune_again(sampler: Sampler, trace: State, progress: bool) -> None:
    """From a round's draws, which must then be discarded. Steps are shortened, for the tails' sake."""
    with Progress("warm-up, iteration", LAST_WINDOW, progress) as bar:
        sampler.has_long_ridges = True
        _restart_together(sampler, trace)
        _fix_step(sampler, bar, SHORTER_STEP)


def _leave_minor_modes(sampler: Sampler, trace: State, bar: Progress) -> State:
    for _ in range(MOST_MOVES):
        masses = [
            log_masses(sampler, one, take(trace, chain)) for chain, one in enumerate(sampler.whitenings)
        ]
        if (moved := without_minor_modes(sampler.problem, _last_states(trace), np.array(masses))) is None:
            break
        bar.total += sum(AFTER_A_MOVE)
        trace = _run_apart(sampler, moved, AFTER_A_MOVE, bar)
    return trace


def _run_together(sampler: Sampler, trace: State, bar: Progress) -> None:
    _restart_together(sampler, trace, with_ridges=False)
    history = take(trace, np.s_[:, :0])
    for window, draws in enumerate((*TOGETHER, *FURTHER)):
        if window >= len(TOGETHER):
            if _worst_rhat(sampler, trace) < SETTLED_RHAT:
                return
            bar.total += draws
        trace = sampler.run(draws, 1, bar, GAIN)
        if window == RIDGE_WINDOW:
            sampler.has_long_ridges = _worst_rhat(sampler, trace) > RIDGE_RHAT
        history = jax.tree.map(_extended, history, trace)
        _restart_together(sampler, history, with_ridges=window >= RIDGE_WINDOW)


def _extended(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Without the oldest third of the old draws."""
    return np.concatenate([old[:, old.shape[1] // 3 :], new], axis=1)


def _fix_step(sampler: Sampler, bar: Progress, factor: float = 1.0) -> None:
    sampler.run(LAST_WINDOW, 1, bar, LAST_GAIN)
    mean = jax.tree.map(lambda *each: np.mean(each, axis=0), *sampler.log_steps)
    sampler.log_steps = [mean._replace(joint=mean.joint + np.log(factor))] * len(sampler.log_steps)
    sampler.iterations = sampler.divergences = 0


def _run_apart(sampler: Sampler, states: list[State], windows: tuple[int, ...], bar: Progress) -> State:
    sampler.restart(states, [_whitening(sampler, take(state, None)) for state in states])
    for draws in windows:
        trace = sampler.run(draws, 1, bar, FIRST_GAIN, FIRST_STEPS)
        later_halves = [take(trace, np.s_[chain, draws // 2 :]) for chain in range(len(trace.sd))]
        sampler.restart(_last_states(trace), [_whitening(sampler, half) for half in later_halves])
    return trace


def _restart_together(sampler: Sampler, trace: State, with_ridges: bool = True) -> None:
    problem = sampler.problem
    draws = _at_most(RIDGE_DRAWS, jax.tree.map(np.concatenate, trace))
    whitening = _whitening(sampler, draws, sampler.has_long_ridges)
    if with_ridges:
        found = [standardised(problem, whitening, take(draws, draw)) for draw in range(len(draws.sd))]
        (*_, groups, surveys), roots = jax.tree.map(lambda *parts: np.stack(parts), *found)
        predictors = problem.predictor(draws.coefficients)
        # A group's products are so small that further threads would only wait for each other.
        with threadpool_limits(1, "blas"):
            whitening = whitening._replace(ridges=ridges_for(problem, groups, surveys, roots, predictors))
    sampler.restart(_last_states(trace), [whitening] * len(trace.sd))


def _whitening(sampler: Sampler, draws: State, with_shear: bool = False) -> Whitening:
    """From the mean of the Fisher information, which allows for the bend of a ridge."""
    effects = _at_most(CURVATURE_DRAWS, draws).effects
    local = sampler.programs.local(list(effects))
    information, gradient, shear = local.information.transpose(0, 3, 1, 2), local.gradient.mT, None
    if with_shear:
        mean = concave(information.mean(axis=0))
        shear = shear_for(sampler.problem, draws.effects, mean, draws.sd, sampler.programs.local)
        jacobian = straightening(shear, effects)
        information, gradient = jacobian.mT @ information @ jacobian, matvec(jacobian.mT, gradient)
        effects = effects - shear.displacement(effects)
    precision = concave(information.mean(axis=0))
    likelihood = Quadratic(precision, gradient.mean(axis=0) + matvec(precision, effects.mean(axis=0).T))
    return whitening_for(sampler.problem, likelihood, draws.sd.astype(float))._replace(shear=shear)


def _worst_rhat(sampler: Sampler, trace: State) -> float:
    """Of the standard deviations, and of what the groups expect of their surveys."""
    expected = sampler.problem.predictor(trace.coefficients)[..., sampler.problem.present]
    series = np.concatenate([one.reshape(*one.shape[:2], -1) for one in (trace.sd, expected)], axis=2)
    return float(diagnose(np.ascontiguousarray(series.transpose(2, 0, 1), np.float32)).rhat.max())


def _last_states(trace: State) -> list[State]:
    return [take(trace, (chain, -1)) for chain in range(len(trace.sd))]


def _at_most(count: int, draws: State) -> State:
    """Evenly spaced, and in float64."""
    kept = np.linspace(0, len(draws.sd) - 1, min(count, len(draws.sd))).astype(int)
    return jax.tree.map(np.float64, take(draws, kept))
