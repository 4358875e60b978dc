from functools import partial

import jax
import mpmath as mp
import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from fertjax.data.histograms import Histograms, ParityClass
from fertjax.inference.chains import take
from fertjax.inference.target import logdensities
from fertjax.mixture import coordinates
from fertjax.mixture.model import Model
from fertjax.mixture.priors import Priors

COUNTS = np.array([16, 12, 14, 9, 12, 18, 22, 26, 33, 38, 31, 20, 20.0])
POINT = {"q0": 0.05, "q_ps": 0.2, "lam": 6.5, "theta": 9.0, "q": np.array([0.1, 0.4, 0.3, 0.15, 0.05])}


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


def prepared(classes, prior=None, targets=(0, 1, 2, 3, 4, 5)):
    histograms = Histograms.from_classes({"s": classes})
    model = Model.of(histograms, targets=targets)
    coefficients = Priors.parse(prior, ("lam", "theta"), targets).coefficients()
    return model, take(model.surveys(histograms, coefficients), 0)


def open_ended(counts):
    return {ParityClass(k, k if k < len(counts) - 1 else None): count for k, count in enumerate(counts)}


def likelihood(model, survey, q0, q_ps, lam, theta, q):
    return float(model.log_likelihood(model.parameters_from([q0, q_ps, lam, theta, *q]), survey))


MODEL = Model()
CLASSES = jax.jit(lambda values, survey: MODEL.log_classes(MODEL.parameters_from(values), survey))


@given(
    shares=st.tuples(*[st.floats(0.01, 1)] * 7),
    lam=st.floats(0.2, 15),
    log_theta=st.floats(-3, 8),
    top=st.integers(1, 20),
)
def test_class_probabilities_are_equation_1(shares, lam, log_theta, top):
    shares = np.array(shares) / sum(shares)
    q0, q_ps, q = shares[0], shares[1:6].sum(), shares[1:6] / shares[1:6].sum()
    _, survey = prepared(open_ended(np.ones(top + 1)))
    with jax.enable_x64(True):
        logs, log_top = CLASSES(np.array([q0, q_ps, lam, np.exp(log_theta), *q]), survey)
    found = np.exp([*logs[:top], log_top])
    np.testing.assert_allclose(
        found, oracle.probabilities(q0, q_ps, lam, np.exp(log_theta), q, top), rtol=2e-6
    )
    assert found.sum() == pytest.approx(1, abs=1e-9)


def test_a_grouped_class_has_the_sum_of_its_parities():
    groups = [(0, 0), (1, 2), (3, 4), (5, 6), (7, 10), (11, None)]
    counts = np.array([10, 40, 35, 20, 12, 3.0])
    p = oracle.probabilities(**POINT, top=11)
    expected = counts @ np.log([p[low : None if high is None else high + 1].sum() for low, high in groups])
    model, survey = prepared(
        {ParityClass(*group): count for group, count in zip(groups, counts, strict=True)}
    )
    assert likelihood(model, survey, **POINT) == pytest.approx(expected, rel=1e-12)


def test_a_closed_table_has_no_women_above_it():
    model, survey = prepared({ParityClass(k, k): count for k, count in enumerate(COUNTS)})
    expected = oracle.log_likelihood(np.append(COUNTS, 0), **POINT)
    assert likelihood(model, survey, **POINT) == pytest.approx(expected, rel=1e-12)


def test_no_targets_is_the_gamma_poisson():
    model, survey = prepared(open_ended(COUNTS), targets=())
    pure = stats.nbinom(9, 9 / (9 + 6.5))
    expected = COUNTS[:-1] @ pure.logpmf(np.arange(12)) + COUNTS[-1] * pure.logsf(11)
    assert model.names == ("lam", "theta")
    assert float(model.log_likelihood(model.parameters_from([6.5, 9.0]), survey)) == pytest.approx(expected)


def centred_logistic(q, scale=1):
    return stats.logistic.logpdf(np.log(q) - np.log(q).mean(), scale=scale).sum() - np.log(q).sum()


PRIORS = {
    None: (stats.gamma(3, scale=2), stats.gamma(0.001, scale=1000), [1, 1, 1], centred_logistic),
    "lam=lognormal(1.5,0.4);theta=inverse_gamma(3,20);shares=dirichlet(1,2,6);targets=dirichlet(1,4,3,2,1)": (
        stats.lognorm(0.4, scale=np.exp(1.5)),
        stats.invgamma(3, scale=20),
        [1, 2, 6],
        lambda q: stats.dirichlet.logpdf(q, [1, 4, 3, 2, 1]),
    ),
    "lam=halfnormal(5);theta=exponential(0.02);shares=dirichlet(0.5);targets=reference(2)": (
        stats.halfnorm(scale=5),
        stats.expon(scale=50),
        [0.5] * 3,
        lambda q: stats.logistic.logpdf(np.log(q[1:] / q[0]), scale=2).sum() - np.log(q).sum(),
    ),
}


@pytest.mark.parametrize("spec", PRIORS)
def test_the_posterior_is_likelihood_times_prior_times_a_numerical_jacobian(spec):
    lam_prior, theta_prior, concentrations, split_prior = PRIORS[spec]
    model, survey = prepared(open_ended(COUNTS), spec)

    evaluate = jax.jit(model.evaluate)

    def total_women(position):
        """The ninth parameter, which has a gamma density of its own."""
        family, _ = coordinates.family_at(position[:2, None], survey.scales, ("lam", "theta"))
        log_masses = np.array(model.family.log_below(6, family))
        others, stoppers, _ = coordinates.women_at(position[2:, None], log_masses, survey.scales)
        return (others + sum(stoppers))[0]

    def quantities(position):
        return np.array([total_women(position), *evaluate(position[:, None], survey)[1][:, 0]])

    gaps = []
    for position in np.random.default_rng(0).normal(0, 2, (4, 9)):
        total, q0, q_ps, lam, theta, *q = quantities(position)
        steps = [quantities(position + step) - quantities(position - step) for step in 1e-5 * np.eye(9)]
        expected = oracle.log_likelihood(COUNTS, q0=q0, q_ps=q_ps, lam=lam, theta=theta, q=np.array(q))
        expected += lam_prior.logpdf(lam) + theta_prior.logpdf(theta) + split_prior(np.array(q))
        expected += stats.dirichlet.logpdf([q0, q_ps, 1 - q0 - q_ps], concentrations)
        expected += stats.gamma.logpdf(total, COUNTS.sum() + 3) + np.linalg.slogdet(np.array(steps)[:, :9])[1]
        gaps.append(evaluate(position[:, None], survey)[0][0] - expected)
    assert np.ptp(gaps) < 1e-6


def exact_log_likelihood(counts, q0, q_ps, log_lam, log_theta):
    lam, theta, top = mp.exp(log_lam), mp.exp(log_theta), len(counts) - 1
    f = [
        mp.rf(theta, k) / mp.factorial(k) * (lam / (lam + theta)) ** k * (theta / (lam + theta)) ** theta
        for k in range(top)
    ]
    p = [(1 - q0 - q_ps) * value for value in [*f, 1 - mp.fsum(f)]]
    for k, share in enumerate([q0, *(q_ps * mp.mpf(part) for part in POINT["q"])]):
        p[k] += share
    return mp.fsum(mp.mpf(count) * mp.log(value) for count, value in zip(counts, p, strict=True))


@jax.jit
@jax.value_and_grad
def ours(x, survey):
    values = [x[0], x[1], jax.numpy.exp(x[2]), jax.numpy.exp(x[3]), *POINT["q"]]
    return MODEL.log_likelihood(MODEL.parameters_from(values), survey)


HARD_DATA = {
    "ordinary": (COUNTS, 6.5),
    "a lone woman in a far tail": (np.array([300, 400, 200, 50, 9, 1, *[0] * 14, 1.0]), 0.9),
    "ten million women": (np.round(1e7 * oracle.probabilities(**POINT, top=20)), 6.5),
    "most women in the open class": (np.array([5, 3, 4, 2, 6, 5, 9, 8, 400.0]), 14.0),
}


@pytest.mark.parametrize("theta", [1e-3, 0.05, 1, 30, 1e4, 1e8])
@pytest.mark.parametrize("case", HARD_DATA)
def test_value_and_gradient_match_arbitrary_precision(case, theta):
    counts, lam = HARD_DATA[case]
    x = np.array([0.05, 0.2, np.log(lam), np.log(theta)])
    value, gradient = ours(x, prepared(open_ended(counts))[1])
    with mp.workdps(80):
        exact = exact_log_likelihood(counts, *map(mp.mpf, x))
        steps = [[mp.mpf(v) + mp.mpf("1e-25") * (d == e) for e, v in enumerate(x)] for d in range(4)]
        slopes = [float((exact_log_likelihood(counts, *step) - exact) * 10**25) for step in steps]
    assert float(value) == pytest.approx(float(exact), rel=1e-9)
    np.testing.assert_allclose(gradient, slopes, rtol=1e-6, atol=1e-9 * counts.sum())


def test_float32_is_close_at_the_largest_survey_that_uses_it():
    counts = np.round(20_000 * oracle.probabilities(**POINT, top=20))
    model, survey = prepared(open_ended(counts))
    centre = coordinates.family_coordinates(np.array([[6.5]]), np.array([[1 / 9]]), take(survey.scales, None))
    points = np.random.default_rng(0).normal(size=(9, 200))
    points[:2] += np.reshape(centre, (2, 1))
    density = jax.jit(partial(logdensities, model))
    exact = np.asarray(density(points, survey))
    with jax.enable_x64(False):
        single = np.asarray(density(points, survey))
    assert single.dtype == np.float32
    assert np.std(single - exact) < 0.02
