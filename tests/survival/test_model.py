"""The survival model's parts, against slow enumeration, simulation and other libraries. Data is synthetic."""

from itertools import permutations, product

import numpy as np
import pytest
from scipy.special import expit, logit
from scipy.stats import norm
from statsmodels.duration.survfunc import SurvfuncRight

from fertjax.data.design import Design
from fertjax.survival import checks, fertility, first_births, likelihood, model, pages, parameters
from fertjax.survival.attribution import Fitted, attribute, shapley_weights, targets_part
from fertjax.survival.fitting import Problem, mothers_scores
from fertjax.survival.histories import Deliveries, Histories, Women
from fertjax.survival.replicas import Process, replicate
from fertjax.survival.timeline import KNOTS, Timeline

TIMELINE = Timeline(1960, 2010, 1965, 2007)


def women_born(born, interview):
    size = len(born)
    return Women(born, np.broadcast_to(interview, size), np.ones(size), np.zeros(size), np.arange(size))


def simulated(vector, programs, women):
    tables = programs.map(likelihood.births_and_stopping, [(vector.astype("f"), pages.Calendar.of(TIMELINE))])
    rates = np.exp(first_births.design(TIMELINE) @ first_births.TYPICAL).reshape(-1, first_births.DATES)
    return replicate(Process(TIMELINE, rates, *next(tables), 0.05), women, np.random.default_rng(1))


def log_likelihood(vector, histories, programs):
    found = list(
        programs.map(likelihood.value_and_gradient, Problem.of(histories, TIMELINE).arguments(vector))
    )
    return sum(rows.sum(dtype=float) for rows, _ in found), sum(gradient for _, gradient in found)


def test_a_mothers_likelihood_is_the_sum_over_her_frailty_and_when_she_stopped(vector, programs):
    # Twins at the second delivery, and an interval of 9 to 11 months; then a mother of one.
    dates, parities = np.array([900, 930, 940, 1000, 1100]), np.array([1, 3, 4, 5, 1])
    women = women_born(np.array([660, 500, 800]), 1130)._replace(weight=np.array([2.0, 5, 0.5]))
    histories = Histories(women, Deliveries(np.array([0, 0, 0, 0, 2]), dates, parities))
    (going_on, stopped), stopping = next(
        programs.map(likelihood.births_and_stopping, [(vector.astype("f"), pages.Calendar.of(TIMELINE))])
    )
    cell, ages = TIMELINE.cell(dates, pages.DATES), [4, 5, 5, 8, 6]
    steps = [7, 0, 17, slice(41), slice(7)]

    def of_interval(k, has_stopped, node):
        column = cell[k] + pages.DATES * (k not in (0, 4))
        births = (stopped[:, 0] if has_stopped else going_on[:, column])[steps[k], 4 * ages[k] + node]
        return 1 - births.sum() if k >= 3 else births

    def of_mother(own):
        total = 0
        for node, last in product(range(4), [*own, 99]):
            chance = model.NODE_WEIGHTS[node]
            for k in own:
                stops = stopping[parities[k] - 1, cell[k]]
                chance *= of_interval(k, k >= last, node) * (
                    1 - stops if k < last else stops if k == last else 1
                )
            total += chance
        return np.log(total)

    expected = 2 * of_mother([0, 1, 2, 3]) + 0.5 * of_mother([4])
    assert log_likelihood(vector, histories, programs)[0] == pytest.approx(expected, rel=1e-5)


def test_the_next_birth_comes_when_it_does_in_lives_lived_quarter_by_quarter(vector, programs):
    """For women of 23 with the second frailty, after a later delivery, under constant behaviour."""
    biology, behaviour = parameters.Parameters.of(vector)
    for trend, value in zip(behaviour[:3], (np.log(9), 0.4, 0.35), strict=True):
        trend[:] = value
    biology.log_return_slopes[:], biology.log_early_odds[:] = np.log(1.5), 0
    rng, size, node = np.random.default_rng(0), 100_000, model.NODES[1]
    infecund = (
        9
        * np.exp(-biology.frailty_infecundity * node)
        * (rng.exponential(size=size) / np.log(2)) ** (1 / 1.5)
    )
    spacers = expit(logit(0.4) - biology.frailty_spacing * node)
    waits = (rng.random(size) < spacers) * np.exp(rng.normal(biology.log_wait, biology.wait_sd, size))
    is_paused, is_fecund, step_of_birth = rng.random(size) < 0.35, np.ones(size, bool), np.full(size, 99)
    for step, month in enumerate(model.CONCEPTIONS):
        age = 23 + month / 12
        rate = np.exp(
            np.interp(age, parameters.FECUNDABILITY_AGES, biology.log_fecundability)
            + biology.frailty_sd * node
        )
        sterility = np.exp(np.interp(age, parameters.STERILITY_AGES, biology.log_sterility))
        is_fecund &= rng.random(size) < np.exp(-sterility / 4)
        reconsiders = rng.random(size) > np.exp(-3 / np.exp(biology.log_reconsider))
        is_paused = np.where(reconsiders, rng.random(size) < 0.35, is_paused)
        rate = rate * np.where(is_paused, biology.failure / np.exp(biology.log_fecundability[2]), 1)
        conceives = is_fecund & (month > np.maximum(infecund, waits)) & (rng.random(size) > np.exp(-3 * rate))
        step_of_birth[conceives & (step_of_birth == 99)] = step
    births, _ = next(
        programs.map(likelihood.births_and_stopping, [(vector.astype("f"), pages.Calendar.of(TIMELINE))])
    )
    expected = (step_of_birth[:, None] <= np.arange(model.STEPS)).mean(axis=0)
    np.testing.assert_allclose(births.going_on[:, -1, 4 * 5 + 1].cumsum(), expected, atol=0.006)


def test_the_scores_sum_to_the_gradient_and_average_zero_at_the_truth(vector, programs):
    """Over several pages, with intervals open at every length."""
    born = np.random.default_rng(0).integers(400, 1100, 60_000)
    histories = simulated(vector, programs, women_born(born, 1320))
    problem = Problem.of(histories, TIMELINE)
    mothers, scores = map(np.concatenate, zip(*mothers_scores(problem, vector, programs), strict=True))
    assert len(problem.pages) > 1 and sorted(mothers) == sorted(set(histories.deliveries.mother))
    spread = np.sqrt((scores**2).sum(axis=0))
    np.testing.assert_allclose(
        scores.sum(axis=0) / spread, log_likelihood(vector, histories, programs)[1] / spread, atol=0.01
    )
    assert np.abs(scores.sum(axis=0) / spread).max() < norm.isf(0.001 / len(vector))


def test_completed_fertility_is_the_mean_of_simulated_lives(vector, programs):
    trends = vector[parameters.CONSTANTS :].reshape(-1, KNOTS)
    trends[:], trends[4] = trends[:, :1], 0.6
    lives = simulated(vector, programs, women_born(np.full(200_000, 700), 1400))
    conditions = np.append(fertility.at_date(TIMELINE, 1990) @ np.append(vector, first_births.TYPICAL), 0.05)
    value, _ = next(programs.map(fertility.value_and_gradient, [(conditions.astype("f"),)]))
    assert value == pytest.approx(lives.deliveries.babies.sum() / 200_000, abs=0.03)


def test_first_births_recover_their_rates_also_from_a_sample_without_the_childless(vector, programs):
    born = np.random.default_rng(0).integers(500, 1100, 30_000)
    histories = simulated(vector, programs, women_born(born, 1320))
    whole = first_births.fit_first_births(histories, TIMELINE, len(born)).coefficients
    np.testing.assert_allclose(whole[KNOTS : 7 * KNOTS], first_births.TYPICAL[KNOTS : 7 * KNOTS], atol=0.15)
    # The childless become the all-women factor of women with the same dates.
    is_mother = np.isin(np.arange(len(born)), histories.deliveries.mother)
    women = histories.women._replace(weight=1.0 * is_mother, single=1.0 - is_mother)
    inflated = first_births.fit_first_births(histories._replace(women=women), TIMELINE, len(born))
    np.testing.assert_allclose(inflated.coefficients, whole, atol=1e-6)


def test_shapley_weights_average_over_all_orders():
    coalitions = np.array(list(product([False, True], repeat=4)))
    fertility_of = dict(zip(map(tuple, coalitions), np.random.default_rng(0).random(16), strict=True))
    parts = np.zeros(4)
    for order in permutations(range(4)):
        for moved, player in enumerate(order):
            before, after = (tuple(np.isin(range(4), order[:count])) for count in (moved, moved + 1))
            parts[player] += (fertility_of[before] - fertility_of[after]) / 24
    np.testing.assert_allclose(shapley_weights(coalitions) @ list(fertility_of.values()), parts)


@pytest.mark.parametrize(
    ("rising", "mechanism", "at_target"), [([1], 2, 0), ([2], 3, 0), ([4], 1, 1), (range(3, 11), 1, 0)]
)
def test_a_fall_goes_wholly_to_the_one_trend_that_moved(rising, mechanism, at_target, programs):
    """The trends are spacing, postponement, stopping at two, and stopping at every parity."""
    estimates = np.append(parameters.TYPICAL, first_births.TYPICAL)
    trends = estimates[parameters.CONSTANTS : len(parameters.TYPICAL)].reshape(-1, KNOTS)
    trends[list(rising)] += np.linspace(0, 0.5, KNOTS)
    fitted = Fitted(estimates, 0.01, TIMELINE)
    *parts, total, before, after = (found := attribute(fitted, 1965, 2005, programs)).value
    assert total > 0.3 and total == pytest.approx(before - after)
    np.testing.assert_allclose(parts, total * np.eye(4)[mechanism], atol=1e-5)
    assert targets_part(fitted, 1965, 2005, 5, programs).value == pytest.approx(at_target * total, abs=1e-5)
    nudge = 0.002 * np.random.default_rng(0).normal(size=len(estimates))
    up, down = (
        attribute(fitted._replace(estimates=estimates + by), 1965, 2005, programs).value
        for by in (nudge, -nudge)
    )
    np.testing.assert_allclose(found.gradient @ nudge, (up - down) / 2, atol=5e-4)


def test_the_checks_progression_ratio_is_kaplan_and_meiers():
    rng = np.random.default_rng(0)
    seen, gap = 2 * rng.integers(5, 120, 2000), 2 * rng.gamma(2, 20, 2000).astype(int) + 1
    spells = checks._Spells(np.minimum(seen, gap), gap < seen, np.ones(2000), seen)
    curve, other = checks._kaplan_meier(spells, 120), SurvfuncRight(spells.months, spells.is_birth)
    last = np.searchsorted(other.surv_times, 120) - 1
    assert curve.share[-1] == pytest.approx(1 - other.surv_prob[last])
    assert curve.se == pytest.approx(other.surv_prob_se[last] * checks.DESIGN_EFFECT**0.5)


def test_the_checks_miss_what_differs_and_nothing_else(vector, programs):
    women = women_born(np.random.default_rng(0).integers(450, 1100, 20_000), 1320)
    observed = simulated(vector, programs, women._replace(born=women.born[::-1]))
    assert not checks.check_table(observed, simulated(vector, programs, women), 1965, 2007)["missed"].any()
    parameters.Parameters.of(vector).behaviour.stopping[1] += 0.5
    table = checks.check_table(observed, simulated(vector, programs, women), 1965, 2007)
    ratios = table[table["measure"] == checks.PROGRESSION].groupby("parity")["missed"].mean()
    assert ratios[[0, 1, 2]].tolist() == [0, 0, 1]


def test_the_designs_deviations_give_the_textbook_covariance():
    totals, stratum = np.random.default_rng(0).normal(size=(7, 2)), np.array([0, 1, 0, 1, 1, 0, 1])
    deviations = Design(np.arange(7), stratum).deviations(totals)
    expected = sum((stratum == one).sum() * np.cov(totals[stratum == one].T) for one in (0, 1))
    np.testing.assert_allclose(deviations.T @ deviations, expected)
