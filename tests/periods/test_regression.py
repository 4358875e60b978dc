import jax
import numpy as np
import pandas as pd
import pytest
from survey_files import read_one, with_warnings

import fertjax
from fertjax.periods import interactions, lifetable, poisson, regression
from fertjax.periods.cells import WIDTH, collapse
from fertjax.periods.episodes import TICKS, Episodes, Pieces, interval_spells
from fertjax.periods.estimation import coefficient_table
from fertjax.periods.poisson import COEFFICIENTS, SPARE, TERMS, Problem
from fertjax.periods.populations import merge_surveys
from fertjax.periods.settings import Settings
from scripts.validation import period_reference as plain


@pytest.mark.parametrize(
    "settings", [Settings(), Settings(paper_model=True), Settings(paper=True)], ids=["ours", "model", "paper"]
)
def test_coefficients_and_clustered_errors_match_statsmodels(two_surveys, monkeypatch, settings):
    monkeypatch.setattr("fertjax.periods.model.ADDED_BIRTHS", np.zeros(3))
    monkeypatch.setattr(regression, "BATCH_WOMEN", 300)
    (rates,) = regression.fit_rates(merge_surveys(two_surveys)[0], settings)
    table, influences = coefficient_table(rates), []
    for model in ("first", "later"):
        episodes = plain.episodes(two_surveys, model == "later", settings.paper, settings.extended)
        fit, used = plain.glm(episodes, model == "later", settings.extended)
        ours = plain.by_our_names(table, model)
        assert ours.index.tolist() == fit.params.index.tolist()
        np.testing.assert_allclose(ours["coefficient"], fit.params, rtol=0, atol=1e-6)
        scores = pd.DataFrame(fit.model.score_obs(fit.params.to_numpy()), index=used.index)
        influences.append(
            scores.groupby([used["stratum"], used["cluster"]]).sum() @ fit.cov_params().to_numpy()
        )
    by_cluster = pd.concat(influences, axis=1, ignore_index=True).fillna(0)
    strata = by_cluster.groupby("stratum")
    size = strata[0].transform("size").to_numpy()[:, None]
    spread = (by_cluster - strata.transform("mean")).to_numpy() * np.sqrt(size / (size - 1))
    expected, estimated = spread.T @ spread, np.flatnonzero(np.diag(rates.covariance))
    scale = np.outer(*[np.sqrt(np.diag(expected))] * 2)
    np.testing.assert_allclose(
        rates.covariance[np.ix_(estimated, estimated)] / scale, expected / scale, atol=1e-4
    )
    np.testing.assert_allclose(table["se"].dropna(), np.sqrt(np.diag(expected)), rtol=1e-4)


def two_factor_problem(first, second, births, exposure, free, start):
    """log rate = coefficient 0 + coefficient[first] + coefficient[second]."""
    ones = np.ones(len(first), np.int32)
    cells = collapse([Episodes(ones, (first, second, ones, ones), ones, ones, births, exposure)])
    columns = np.full((cells.classes.shape[1], TERMS), SPARE)
    columns[:, 0], columns[:, 1:3] = 0, cells.classes[:2].T
    return Problem(cells, columns, np.eye(COEFFICIENTS)[0] * start, np.isin(np.arange(COEFFICIENTS), free))


def test_aliased_and_unbounded_fits_are_flagged_and_spoil_no_other():
    level, births, months = np.array([1, 2]), np.array([10.0, 30.0]), np.array([100.0, 100.0])
    problems = [
        two_factor_problem(level, level + 2, births, months, [0, 2, 4], -2),
        two_factor_problem(level, level * 0 + 3, births * [1, 0], months, [0, 2], -2),
        two_factor_problem(level, level * 0 + 3, births, months, [0, 2], -12),
    ]
    aliased, unbounded, far = poisson.fit(problems)
    assert np.flatnonzero(aliased.aliased).tolist() == [4]
    assert [aliased.converged, unbounded.converged, far.converged] == [True, False, True]
    for fit in (aliased, far):
        np.testing.assert_allclose(np.exp(fit.coefficients[[0, 2, 4]]), [0.1, 3, 1])
        assert fit.inverse[2, 2] == pytest.approx(1 / 10 + 1 / 30, rel=1e-5)


def test_the_44_published_values_for_the_third_birth_in_colombia(reference_data):
    """G. Rodríguez's model, through our spells, splitting, cells and fit."""
    survey, _ = read_one(reference_data / "surveys" / "cofertx.dta", ["v703"])
    (population,), _ = with_warnings(merge_surveys, [survey])[0]
    spells = interval_spells(population.samples[0])
    date, second = survey.births.date, np.flatnonzero(survey.births.order == 2)
    opened = np.full(len(survey), -1)
    opened[survey.births.mother[second]] = date[second]
    ago = (survey.interview - opened)[spells.woman]
    spells = spells.take((spells.parity == 2) & (ago >= 1) & (ago <= 120))
    birth, end = spells.birth & (spells.stop < spells.limit), spells.limit - TICKS // 2
    spells = spells._replace(birth=birth, stop=np.minimum(spells.stop, end), limit=end)
    gap = (spells.stop - spells.start) / TICKS
    ours = {"intervals": len(gap), "events": birth.sum(), "months at risk": gap.sum()}
    ours = {f"2nd to 3rd birth: {name}": value for name, value in ours.items()}

    trait, places = survey.trait("v703"), ("Rural", "Town", "City")
    place = np.select([trait.among(name) for name in places], range(3), -1)[spells.woman]

    cuts = np.array([0, *np.arange(3.5, 61, 3)])
    pieces = Pieces.of(spells).split(spells.start, cuts)
    duration, place = pieces.classes[0].astype(int), place[pieces.spell]
    events = 1.0 * (birth[pieces.spell] & (pieces.stop == spells.stop[pieces.spell]))
    months = (pieces.stop - pieces.start) / TICKS
    for k, name in enumerate(places):
        seen, lived = (np.bincount(duration, counts * (place == k))[:20] for counts in (events, months))
        within_five_years = np.diff(np.minimum(cuts, 60))
        ours[f"quintum, childhood residence {name}"] = 1 - np.exp(-within_five_years @ (seen / lived))

    used = (duration >= 3) & (duration < 20) & (place >= 0)
    columns = duration - 2, 18 + place, events, months
    names = {0: "_cons", 19: "town", 20: "city"} | {k: f"dur{6 + 3 * k}" for k in range(2, 18)}
    (fit,) = poisson.fit([two_factor_problem(*(column[used] for column in columns), list(names), -3)])
    for k, name in names.items():
        ours[f"piecewise exponential coef {name}"] = fit.coefficients[k]
        ours[f"piecewise exponential SE {name}"] = np.sqrt(fit.inverse[k, k])

    published = pd.read_csv(reference_data / "published" / "survey_values.csv").set_index("quantity")
    published = published[published["source"].str.contains("cobint")]
    assert len(published) == len(ours) == 44
    np.testing.assert_allclose(
        [ours[name] for name in published.index], published["published"], rtol=0, atol=1e-6
    )


def test_empty_classes_are_reported_and_get_no_number(two_survey_result):
    table = two_survey_result.coefficients.set_index(["model", "term", "level"])
    rows = table.loc[[("later", "duration", "0-9"), ("later", "age", "50+"), ("first", "t x age", "45+")]]
    assert rows["status"].str.replace(r" with .*", "", regex=True).tolist() == [
        "no births",
        "no exposure",
        "shared",
    ]
    assert rows[["coefficient", "se"]].isna().all(axis=None)
    assert two_survey_result.notes["note"].str.contains("later births: no births, .*duration 0-9").any()
    assert (two_survey_result.rates_by_duration.query("duration_start == 0")["rate"] == 0).all()


def test_a_small_population_goes_without_the_added_trends_and_is_told(two_survey_result):
    table = two_survey_result.coefficients.set_index("term").loc[interactions.NAMES]
    assert table["status"].tolist() == ["left out" if power else "estimated" for power in interactions.POWERS]
    assert table["coefficient"].isna().tolist() == (interactions.POWERS > 0).tolist()
    assert two_survey_result.notes["note"].str.contains("too few births for these terms.*T x a").any()


def test_other_populations_and_precision_change_nothing_and_compile_nothing(
    two_surveys, two_survey_result, compilations
):
    # Another test may have emptied JAX's caches since the fixture was made.
    with_warnings(fertjax.period, two_surveys)
    compilations.clear()
    other = fertjax.simulate("stopping", women=1500, populations=2).survey("XB", 2000)
    with jax.enable_x64(True):
        together, _ = with_warnings(fertjax.period, [other, *two_surveys])
    assert compilations == []
    for name in ("indicators", "indicators_by_parity", "pathways"):
        table = getattr(together, name).query("population == 'XA'").reset_index(drop=True)
        pd.testing.assert_frame_equal(table, getattr(two_survey_result, name), rtol=1e-8, check_dtype=False)


@pytest.mark.parametrize(("added", "rates"), [(0, 55), (len(interactions.NAMES), 98)])
def test_both_programs_lower_for_cuda(added, rates):
    rows = poisson.BLOCKS, poisson.BLOCK_ROWS
    with jax.enable_x64(True):
        kinds = np.uint16, np.int32, float, float
        block = poisson.Block(
            np.zeros((*rows, TERMS), np.int32),
            *(np.ones((*rows, WIDTH), k) for k in kinds),
            np.zeros(rows, np.int32),
            np.zeros((rows[0], added), int),
        )
        exported = [
            jax.export.export(jax.jit(jax.vmap(poisson.derivatives)), platforms=["cuda"])(
                np.zeros((rows[0], COEFFICIENTS)), block
            ),
            jax.export.export(jax.jit(lifetable.JacobianAndTable(144)), platforms=["cuda"])(
                np.zeros(rates), 0.0
            ),
        ]
    assert [program.platforms for program in exported] == [("cuda",)] * 2
