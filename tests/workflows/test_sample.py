"""`fertjax.sample`, against posteriors that are known in closed form or by quadrature."""

import jax
import jax.numpy as jnp
import numpy as np
import oracle
import pandas as pd
import pytest
from jax.scipy.stats import norm
from scipy import stats

import fertjax
from fertjax.inference.custom.density import Density
from fertjax.inference.custom.parameters import Parameters
from fertjax.inference.custom.rounds import sample_density
from fertjax.inference.hardware import Hardware


def test_sample_finds_a_known_posterior():
    def logdensity(a, b):
        return -((a - 3) ** 2) / 2 - (((b - a * jnp.array([1, -1])) / 0.5) ** 2).sum() / 2

    found = fertjax.sample(logdensity, {"a": 0, "b": [1, 1]})
    assert found.status == "ok"
    assert list(found.summary.index) == ["a", "b[0]", "b[1]"]
    assert found.draws["b"].shape == (2, 4, 500)
    np.testing.assert_allclose(found.summary["mean"], [3, 3, -3], atol=0.15)
    np.testing.assert_allclose(found.summary["sd"], np.sqrt([1, 1.25, 1.25]), rtol=0.1)


@pytest.mark.parametrize(
    ("function", "start", "words"),
    [
        (lambda x: x, {"x": [0, 0]}, "sum it"),
        (lambda x: jnp.log(x), {"x": -1}, "at the start"),
        (lambda x: x.sum(), {"x": np.zeros(50_001)}, "from 1 to 50,000"),
        (lambda x, y: x + y, {"x": 0}, "must name the arguments.*'y'"),
        (lambda x: None, {"x": 0}, "must return one number"),
        (lambda x, y: x + jnp.sqrt(y).sum(), {"x": 0, "y": np.zeros(300)}, "no finite gradient in y"),
        (lambda x: x, [0], "start is a dict"),
    ],
)
def test_sample_refuses(function, start, words):
    with pytest.raises(fertjax.InputError, match=words):
        fertjax.sample(function, start)


@pytest.mark.parametrize(
    ("start", "constraints", "words"),
    [
        (0, {"x": "positive"}, "start of x must be above 0"),
        (1, {"x": "unit"}, "between 0 and 1"),
        ([0.5, 0.6], {"x": "simplex"}, "sum to 1"),
        (1, {"x": "negative"}, "choose real, positive, unit, simplex"),
        (1, {"y": "positive"}, "names 'y'"),
    ],
)
def test_a_constraint_that_cannot_hold_is_refused(start, constraints, words):
    with pytest.raises(fertjax.InputError, match=words):
        fertjax.sample(lambda x: -jnp.sum(x**2), {"x": start}, constraints=constraints)


ALPHA = np.array([[1.0, 2, 7], [30, 10, 2]])


@pytest.fixture(scope="module")
def constrained():
    def logdensity(rate, share, q):
        return 2 * jnp.log(rate) - 4 * rate + jnp.log1p(-share) + ((ALPHA - 1) * jnp.log(q)).sum()

    start = {"rate": 1, "share": 0.5, "q": np.full((2, 3), 1 / 3)}
    constraints = {"rate": "positive", "share": "unit", "q": "simplex"}
    return fertjax.sample(logdensity, start, constraints=constraints, draws=2000)


def test_constraints_bring_their_jacobians(constrained):
    shares = [stats.beta(one, row.sum() - one) for row in ALPHA for one in row]
    exact = [stats.gamma(3, scale=1 / 4), stats.beta(1, 2), *shares]
    means, sds = np.array([(one.mean(), one.std()) for one in exact]).T
    assert constrained.status == "ok"
    assert (abs(constrained.summary["mean"] - means) < 0.08 * sds).all()
    np.testing.assert_allclose(constrained.summary["sd"], sds, rtol=0.08)


def test_a_posterior_saves_loads_and_opens_in_arviz(constrained, tmp_path):
    loaded = fertjax.Posterior.load(constrained.save(tmp_path))
    pd.testing.assert_frame_equal(loaded.summary, constrained.summary)
    assert (loaded.status, loaded.run["settings"]) == ("ok", constrained.run["settings"])
    np.testing.assert_array_equal(loaded.to_arviz().posterior["q"][2, 7], constrained.draws["q"][..., 2, 7])
    (tmp_path / "draws.nc").write_bytes(b"not netCDF")
    with pytest.raises(fertjax.InputError, match=r"draws\.nc: it is damaged"):
        fertjax.Posterior.load(tmp_path)


@pytest.mark.parametrize(("form", "groups", "error"), [("sd * z", 2000, 0.05), ("centred", 40, 3.0)])
def test_effects_in_their_awkward_form_match_quadrature_in_few_steps(form, groups, error):
    """Synthetic group means. The first case is a curved ridge, and the second a funnel."""
    observed = np.random.default_rng(0).normal(0, np.hypot(1, error), groups)

    def logdensity(sd, x):
        effects, prior = (sd * x, norm.logpdf(x)) if form == "sd * z" else (x, norm.logpdf(x, 0, sd))
        return (prior + norm.logpdf(observed, effects, error)).sum() + norm.logpdf(sd, 0, 2)

    found = fertjax.sample(logdensity, {"sd": 0.5, "x": np.zeros(groups)}, constraints={"sd": "positive"})
    grid = np.linspace(0.001, 6, 6000)
    logs = stats.norm.logpdf(observed[:, None], 0, np.hypot(grid, error)).sum(axis=0) - grid**2 / 8
    weights = np.exp(logs - logs.max())
    mean = np.average(grid, weights=weights)
    sd = np.average((grid - mean) ** 2, weights=weights) ** 0.5
    assert found.status == "ok"
    assert found.summary.loc["sd", "mean"] == pytest.approx(mean, abs=0.15 * sd)
    assert found.summary.loc["sd", "sd"] == pytest.approx(sd, rel=0.12)
    assert found.run["gradients"] < 300_000


def test_scales_far_from_one_and_a_distant_start_are_found():
    centre, scale = np.array([2000, 1e-3, -5]), np.array([100, 1e-5, 1])
    found = fertjax.sample(lambda x: norm.logpdf(x, centre, scale).sum(), {"x": np.zeros(3)})
    assert (abs(found.summary["mean"] - centre) < 0.15 * scale).all()
    np.testing.assert_allclose(found.summary["sd"], scale, rtol=0.1)


def test_two_modes_on_either_side_of_the_start_are_not_taken_for_one():
    with pytest.warns(fertjax.FertjaxWarning, match="several modes"):
        found = fertjax.sample(
            lambda a: jnp.logaddexp(*norm.logpdf(a, jnp.array([-3, 3]), 0.3)), {"a": 0}, rounds=1
        )
    assert found.status == "not converged"


def test_a_function_that_reverse_mode_cannot_differentiate_is_sampled():
    def logdensity(x):
        return jax.lax.while_loop(
            lambda state: state[0] < 4, lambda s: (s[0] + 1, s[1] - x**2 / 2), (0, 0.0)
        )[1]

    assert fertjax.sample(logdensity, {"x": 0.1}).summary["sd"]["x"] == pytest.approx(0.5, rel=0.1)


def test_the_worst_parameters_are_named_with_a_remedy_and_progress_is_shown(capsys, monkeypatch):
    monkeypatch.setattr("fertjax.runtime.progress.QUIET_SECONDS", 0)
    found = fertjax.likelihood(oracle.table_of([5, 9, 12, 9, 5]), family="poisson", targets="none")

    def logdensity(lam, adrift):
        return found(lam=lam).sum() - adrift[0] ** 2

    with pytest.warns(fertjax.FertjaxWarning, match=r"not converged.*worst adrift\[1\].*proper prior"):
        posterior = fertjax.sample(
            logdensity, {"lam": 2, "adrift": [0, 0]}, constraints={"lam": "positive"}, rounds=1
        )
    assert posterior.status.startswith("not converged")
    assert posterior.worst["number"].iloc[0] == "adrift[1]"
    assert "round 1, iteration" in capsys.readouterr().err
    assert "synthetic data" in repr(posterior)


def test_chains_side_by_side_as_on_a_gpu_find_the_same_posterior():
    density = Density.of(lambda x: norm.logpdf(x, 3, 2).sum(), Parameters.of({"x": np.zeros(8)}, None))
    samples = sample_density(density, 8, 250, 5, 0, Hardware.choose(tile=2), progress=False).samples
    assert samples.converged.all()
    np.testing.assert_allclose([samples.draws.mean(), samples.draws.std()], [3, 2], atol=0.08)
