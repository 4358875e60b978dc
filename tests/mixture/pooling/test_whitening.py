"""The pooled sampler's coordinates, against the Jacobian that automatic differentiation finds."""

import jax
import numpy as np
import pandas as pd
import pytest
from jax.flatten_util import ravel_pytree
from scipy import special, stats

from fertjax.mixture.pooling.approximations import Quadratic, whitening_for
from fertjax.mixture.pooling.chain import Local
from fertjax.mixture.pooling.density import Density
from fertjax.mixture.pooling.design import Design
from fertjax.mixture.pooling.minor_modes import without_minor_modes
from fertjax.mixture.pooling.options import Pooling
from fertjax.mixture.pooling.problem import problem_of
from fertjax.mixture.pooling.ridge_fit import ridges_for
from fertjax.mixture.pooling.ridges import group_of_surveys
from fertjax.mixture.pooling.shear_fit import shear_for
from fertjax.mixture.pooling.starts import state_at
from fertjax.mixture.pooling.whitening import Position, standardised, to_position, to_state
from fertjax.mixture.settings import Settings

TABLE = pd.DataFrame(
    {"country": np.arange(16) % 6, "kind": np.arange(16) // 8, "cohort": 1950 + np.arange(16) % 9}
)
DRAWS = 400


def problem_for(**options):
    pooling = Pooling.from_options(Settings.from_options(targets="none"), **options)
    design = Design.of(TABLE, pooling.groups, pooling.covariates, pooling.slopes, pooling.smooth)
    return problem_of((), TABLE, design, pooling.hyperpriors)


def bent_draws(rng, shape):
    """Whose means, correlations and spreads all follow their first coordinate."""
    values, place = rng.normal(size=(DRAWS, *shape)), rng.normal(size=(DRAWS, 1, 1))
    return values * np.exp(0.3 * place) + 0.5 * place * np.roll(values, 1, axis=1) + place**2, place


CORNERS = np.linspace(-1, 1, 16)


def cornered_draws(rng, sd=1):
    """Effects on a thin ridge that turns a corner, at another place for each survey."""
    along = rng.normal(0, sd, (DRAWS, 16))
    return np.stack([along, np.logaddexp(along - CORNERS, 0)], axis=1)


def cornered_likelihood(points, precision=1e6):
    along, across = np.moveaxis(points, 1, 0)
    gap = across - np.logaddexp(along - CORNERS, 0)
    normal = np.stack([-special.expit(along - CORNERS), np.ones_like(gap)], axis=1)
    information = precision * normal[:, None] * normal[:, :, None]
    return Local(-precision * gap**2 / 2, -precision * gap[:, None] * normal, information)


def thickness(draws):
    return np.linalg.svd((draws - draws.mean(axis=0)).transpose(2, 0, 1), compute_uv=False)[:, -1]


GROUPS, NO_GROUPS = {"pool": "country,kind", "smooth": True}, {"trend": True}


@pytest.fixture(
    params=[(GROUPS, False), (NO_GROUPS, False), (GROUPS, True), (NO_GROUPS, True)],
    ids=["groups", "no groups", "groups, sheared", "no groups, sheared"],
)
def mapping(request):
    options, is_sheared = request.param
    rng, problem = np.random.default_rng(0), problem_for(**options)
    roots = rng.normal(size=(16, 2, 2)) * 5
    likelihood = Quadratic(roots @ roots.mT, rng.normal(size=(16, 2)))
    whitening = whitening_for(problem, likelihood, problem.prior_scale * rng.uniform(0.5, 1, (9, 1, 1)))
    groups, place = bent_draws(rng, whitening.tiers[-2].shift.shape)
    groups[:, :1] = 3 * place
    surveys = rng.normal(size=(DRAWS, 2, 16)) * np.exp(0.3 * place) + place**2
    surveys[:, 1:] += place * surveys[:, :1]
    ridges = ridges_for(problem, groups, surveys, np.full_like(surveys, 0.1), place + 0 * surveys)
    assert min(np.abs(part).max() for part in ridges.surveys) > 0.05
    if is_sheared:
        shear = shear_for(
            problem, cornered_draws(rng), likelihood.precision, whitening.unit[None], cornered_likelihood
        )
        whitening = whitening._replace(shear=shear)
    zero = Position(0 * problem.prior_scale, tuple(0 * tier.shift for tier in whitening.tiers))
    return problem, whitening._replace(ridges=ridges), zero


def test_the_density_is_the_prior_times_the_jacobian_and_the_map_inverts(mapping):
    problem, whitening, zero = mapping
    with jax.enable_x64(True):
        flat, unravel = ravel_pytree(zero)
        at = jax.jit(lambda vector: to_state(problem, whitening, unravel(vector)))
        jacobian = jax.jit(jax.jacrev(lambda vector: ravel_pytree(at(vector)[0])[0]))
        gaps = []
        for vector in np.random.default_rng(1).normal(0, 0.7, (3, len(flat))):
            state, density = jax.tree.map(np.array, at(vector))
            np.testing.assert_allclose(
                ravel_pytree(to_position(problem, whitening, state))[0], vector, atol=1e-3
            )
            offsets = (state.effects - problem.predictor(state.coefficients))[:, None]
            prior = stats.halfnorm.logpdf(state.sd, scale=problem.prior_scale).sum()
            for tier, values in zip(problem.tiers, (*state.coefficients, offsets), strict=True):
                prior += stats.norm.logpdf(
                    values, scale=problem.all_sd(state.sd)[tier.sd_places][..., None]
                ).sum()
            gaps.append(density.total - prior - np.linalg.slogdet(jacobian(vector))[1])
    assert np.ptp(gaps) < 1e-3


def test_the_shear_straightens_each_surveys_corner():
    problem, effects = problem_for(pool="country"), cornered_draws(np.random.default_rng(0))
    precision = np.eye(2)[None].repeat(16, axis=0)
    shear = shear_for(problem, effects, precision, problem.prior_scale[None], cornered_likelihood)
    assert (thickness(effects - shear.displacement(effects)) < thickness(effects) / 20).all()


def test_the_shear_follows_a_ridge_beyond_the_draws():
    problem, rng = problem_for(pool="country"), np.random.default_rng(0)
    seen, wider = cornered_draws(rng, 0.4), cornered_draws(rng, 0.7)
    precision = np.eye(2)[None].repeat(16, axis=0)
    shear = shear_for(problem, seen, precision, problem.prior_scale[None], cornered_likelihood)
    assert (thickness(wider - shear.displacement(wider)) < thickness(wider) / 20).all()


@pytest.mark.parametrize(("stretch", "lead"), [(4, 0), (100, 1)])
def test_the_lead_is_the_first_effect_unless_that_hardly_moves(stretch, lead):
    problem = problem_for(pool="country")
    effects = cornered_draws(np.random.default_rng(0)) * [[1], [stretch]]
    precision = np.eye(2)[None].repeat(16, axis=0)
    shear = shear_for(problem, effects, precision, problem.prior_scale[None], cornered_likelihood)
    assert (shear.spline.direction[lead] == 1).all()


@pytest.mark.parametrize("options", [GROUPS, NO_GROUPS], ids=["groups", "no groups"])
def test_the_shear_keeps_to_the_ridge_while_any_one_spread_is_near_zero(options):
    """The other coefficients must make up for those that cannot move."""
    problem, effects = problem_for(**options), cornered_draws(np.random.default_rng(0))
    precision = cornered_likelihood(effects).information.mean(axis=0).transpose(2, 0, 1)
    shear = shear_for(problem, effects, precision, problem.prior_scale[None], cornered_likelihood)
    of_surveys = problem.tiers[-1].sd_places.ravel()
    for place in np.setdiff1d(np.arange(problem.prior_scale.size), of_surveys):
        sd = problem.prior_scale.copy()
        sd.flat[place] *= 1e-4
        of_groups, expected, offsets = shear.moves(problem, sd, effects[0])
        np.testing.assert_allclose(expected + offsets, shear.displacement(effects[0]), atol=1e-4)
        assert (np.abs(of_groups[problem.tiers[-2].sd_places == place]) < sd.flat[place] / 100).all()


def test_the_map_in_single_precision_gives_the_effects_of_double(mapping):
    problem, whitening, zero = mapping
    position = jax.tree.map(lambda part: np.random.default_rng(3).normal(0, 0.7, part.shape), zero)
    with jax.enable_x64(True):
        single, single_prior = jax.jit(Density.of(None, "float64", problem, whitening).state)(position)
        double, double_prior = jax.jit(to_state)(problem, whitening, position)
        assert float(single_prior.total) == pytest.approx(float(double_prior.total), abs=0.01)
    assert (single.effects.dtype, double.effects.dtype) == (np.float32, np.float64)
    np.testing.assert_allclose(single.effects, double.effects, atol=1e-5)


def test_a_groups_coordinates_enter_only_its_own_terms_of_the_density(mapping):
    problem, whitening, zero = mapping
    rng, group = np.random.default_rng(2), group_of_surveys(problem)
    before = jax.tree.map(lambda part: rng.normal(0, 0.7, part.shape), zero)
    *wider, groups, surveys = before.tiers
    moved = groups + (np.arange(groups.shape[1]) == 0), surveys + (group == 0)
    with jax.enable_x64(True):
        at = jax.jit(lambda position: to_state(problem, whitening, position))
        state, density = jax.tree.map(np.not_equal, at(before), at(before._replace(tiers=(*wider, *moved))))
    assert not any(terms.any() for terms in (density.of_spreads, *density.tiers[:-2]))
    assert np.flatnonzero(density.tiers[-2]).tolist() == [0]
    assert np.array_equal(density.tiers[-1] | state.effects.any(axis=0), group == 0)


def test_under_a_normal_likelihood_the_coordinates_of_the_posterior_mean_are_zero():
    """The mean is found by one dense solve."""
    rng, problem = np.random.default_rng(0), problem_for(pool="country,kind", smooth=True)
    roots, sd = rng.normal(size=(16, 2, 2)) * 5, problem.prior_scale
    precision, observed = roots @ roots.mT, rng.normal(size=(16, 2, 1))
    whitening = whitening_for(problem, Quadratic(precision, (precision @ observed)[..., 0]), sd[None])
    with jax.enable_x64(True):
        flat, unravel = ravel_pytree(state_at(problem, sd, problem.baseline)[1:])

        def energy(vector):
            coefficients, effects = unravel(vector)
            offsets, gaps = (
                (effects - problem.predictor(coefficients))[:, None],
                effects.T[..., None] - observed,
            )
            scaled = [
                values / problem.all_sd(sd)[tier.sd_places][..., None]
                for tier, values in zip(problem.tiers, (*coefficients, offsets), strict=True)
            ]
            return (gaps * (precision @ gaps)).sum() + sum((values**2).sum() for values in scaled)

        mean = flat - np.linalg.solve(jax.jit(jax.hessian(energy))(flat), jax.jit(jax.grad(energy))(flat))
        coefficients, effects = jax.tree.map(np.array, unravel(mean))
    state = state_at(problem, sd, effects)._replace(coefficients=coefficients)
    for coordinates in standardised(problem, whitening, state)[0]:
        np.testing.assert_allclose(coordinates, 0, atol=1e-4)


def test_a_group_leaves_a_mode_only_if_another_is_far_heavier():
    problem = problem_for(pool="country")
    states = [state_at(problem, problem.prior_scale, np.full((2, 16), float(chain))) for chain in range(2)]
    masses = np.array([[0, 0, 0, 0, 0, 0], [5, -5, 0, 0, 0, 0]])
    assert without_minor_modes(problem, states, masses) is None
    masses[1, 2:4] = 40, -40
    first, second = (state.effects[0] for state in without_minor_modes(problem, states, masses))
    np.testing.assert_array_equal(first, TABLE["country"] == 2)
    np.testing.assert_array_equal(second, TABLE["country"] != 3)
