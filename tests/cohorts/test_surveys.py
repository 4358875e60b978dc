"""Ratios from women: by hand, against the truth of simulated populations, and from own children."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import survey_files
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from survey_files import read_histories, with_warnings

from fertjax import InputError, cohort, simulate
from fertjax.cohorts.bootstrap import MOST_UNITS, resample
from fertjax.cohorts.recent_births import from_own_children
from fertjax.data.design import Design
from fertjax.data.histories import OwnChildren, Trait
from scripts.validation.validate_cohort import scored, true_contributions, true_tables

pytestmark = pytest.mark.filterwarnings("ignore::fertjax.FertjaxWarning")
INTERVIEW = 1206  # June 2000


def women(*rows):
    """Each row is an age, a weight, and how many months ago each child was born."""
    return pd.DataFrame(
        {"country": "AA", "interview": INTERVIEW, "born": INTERVIEW - 12 * age - 3, "weight": weight}
        | {"parity": len(ago)}
        | {f"kid_{k}": INTERVIEW - months for k, months in enumerate(ago)}
        for age, weight, ago in rows
    )


BY_HAND = [
    *[(42, 2, []), (41, 2, [200]), (43, 2, [200, 59]), (44, 4, [200, 60])],
    *[(35, 1, []), (39, 5, [100]), (37, 1, [100, 0]), (36, 2, [100, 70]), (38, 1, [10])],
    *[(30, 4, []), (34, 5, [80]), (32, 1, [80, 5])],
]


def estimated(rows, **options):
    result = cohort(women(*rows), map={"births": "kid_*"}, source="mapped", min_women=1, **options)
    return result.survey_ppr.set_index(["cohort", "parity"])


@pytest.fixture(scope="module")
def simulation():
    return simulate("stopping", women=4000, surveys=[1995, 2005], populations=20, truth_women=400_000, seed=3)


@pytest.fixture(scope="module")
def surveys(simulation):
    return read_histories(simulation)


@pytest.fixture(scope="module")
def result(surveys):
    return cohort(surveys, replicates=200)


@pytest.fixture(scope="module")
def large():
    return read_histories(simulate("stopping", women=40_000, surveys=[2000]))[0]


def test_the_projection_by_hand():
    actual = estimated(BY_HAND)
    # Now 0.8, 0.9 and 0.6 have a first birth; five years ago 0.8 of each of the two older groups had.
    assert_allclose(actual.ppr.xs(0, level=1), [0.8, 0.8 * 0.9 / 0.8, 0.9 * 0.6 / 0.8])
    assert_allclose(actual.ppr.xs(1, level=1), [6 / 8, 6 / 8 * (3 / 9) / (4 / 8), 0.5 * (1 / 6) / (2 / 8)])
    assert actual.xs(0, level=1).ages.to_dict() == {1958: "40-44", 1963: "35-39", 1968: "30-34"}
    assert actual.xs(0, level=1).basis.tolist() == ["observed", "projected", "projected"]
    assert actual.ppr[1958, 2] == 0 and actual.ppr.xs(3, level=1).isna().all()
    assert estimated(BY_HAND, weights="none").ppr[1958, 0] == 0.75


def test_a_projected_ratio_stops_at_one_but_the_chain_does_not():
    actual = estimated([*BY_HAND[:4], (37, 1, [100, 70]), (32, 1, [80, 5]), (32, 1, [80])])
    assert_allclose(actual.ppr.xs(1, level=1), [0.75, 1, 0.75 * (1 / 0.5) * (0.5 / 1)])


def test_single_women_are_restored_now_and_five_years_ago():
    married = [row for row in BY_HAND if row[2]]
    factor = [{8: 10 / 8, 7: 10 / 9, 6: 10 / 6}[age // 5] for age, _, _ in married]
    (survey,) = read_histories(women(*married), map={"births": "kid_*"}, source="mapped")
    survey = replace(survey, all_women={"total": np.array(factor)}, ever_married=True)
    assert_allclose(cohort(survey).survey_ppr.ppr, estimated(BY_HAND).ppr)


def test_projected_ratios_match_the_truth_and_intervals_cover(simulation, result):
    ratios, _ = true_tables(simulation)
    points = scored(result.survey_ppr, "ppr", ratios)
    for _, subset in points.groupby("ages"):
        assert len(subset) == 240 and 0.89 < subset.covers.mean() < 0.99
    error = points.query("basis == 'projected'").groupby(["population", "parity"]).error.mean().unstack()
    assert (error.mean().abs() < 3.5 * error.sem()).all()
    assert 0.9 < scored(result.ppr, "ppr", ratios).covers.mean() < 0.995


def test_total_fertility_and_the_contributions_cover_the_truth(simulation, result):
    """They cover less than 95%, as docs/cohort.md says: ages 40-44 lack their last births."""
    totals = scored(result.cohorts, "total_fertility", true_tables(simulation)[1])
    assert len(totals) == len(result.cohorts) and 0.8 < totals.covers.mean() < 0.995
    contributions = scored(result.contributions, "contribution", true_contributions(simulation, result))
    assert len(contributions) == len(result.contributions) and 0.8 < contributions.covers.mean() < 0.995


def test_the_spread_of_contributions_is_what_their_intervals_say(result):
    table = result.contributions
    centre = table.groupby(["cohort", "parity"]).contribution.transform("mean")
    assert 0.92 < centre.between(table.contribution_lo, table.contribution_hi).mean() < 0.998
    sums = table.groupby(["population", "cohort"]).agg({"contribution": "sum", "tf_change": "first"})
    assert_allclose(sums.contribution, sums.tf_change, atol=1e-9, rtol=0)
    chances = result.patterns.filter(regex="^p_")
    assert_allclose(chances.sum(axis=1), 1)
    assert result.patterns.probability.tolist() == [
        chances.loc[row, f"p_{name}"] for row, name in enumerate(result.patterns.pattern)
    ]


def test_projections_are_set_against_later_surveys(result):
    check = result.projection_check
    assert set(zip(check.cohort, check.ages, strict=True)) == {(1958, "35-39"), (1963, "30-34")}
    later = result.survey_ppr.query("year == 2005").merge(check, on=["population", "cohort", "parity"])
    assert len(later) == 240 and (later.ppr == later.observed).all()
    assert 0.89 < ((check.difference_lo < 0) & (check.difference_hi > 0)).mean() < 0.99


def test_a_population_does_not_depend_on_the_others(surveys, result):
    alone = cohort(surveys[2:4][::-1], replicates=200).contributions
    among = result.contributions.query("population == 'XB'").reset_index(drop=True)
    pd.testing.assert_frame_equal(alone, among)
    other = cohort(surveys[2:4], replicates=200, seed=1).contributions
    assert_allclose(other.contribution, alone.contribution, atol=1e-12)
    assert (other.contribution_lo != alone.contribution_lo).mean() > 0.9
    assert cohort(surveys[2:4], replicates=0).contributions.contribution_lo.isna().all()


def test_constant_fertility_gets_no_label():
    patterns = cohort(simulate("constant", women=6000, surveys=4, populations=2), replicates=100).patterns
    assert patterns.status.tolist() == ["no decline"] * 2 and patterns.pattern.isna().all()


@pytest.mark.parametrize("design", ["clusters", "households", "lonely"])
def test_the_bootstrap_gives_the_linearised_error(large, design):
    changes = {
        "households": {"cluster": large.stratum.astype(int) * len(large) + np.arange(len(large)) // 2},
        "lonely": {"stratum": large.cluster},
    }
    survey = replace(large, **changes.get(design, {}))
    share = survey.weight / survey.weight.sum()
    influence = share * (survey.parity - share @ survey.parity)
    drawn = resample(survey, 1000, np.random.default_rng(0))
    totals = drawn.totals(np.bincount(drawn.unit, influence))
    assert drawn.multiplier.shape[1] <= MOST_UNITS
    expected = Design.of(survey).standard_error(np.arange(len(survey)), influence)
    assert totals[1:].std() == pytest.approx(expected, rel=0.08)


def test_groups_and_non_migrants(surveys):
    subset = surveys[:2]
    grouped = cohort(subset, by="residence", non_migrants=True, replicates=50).ppr.groupby("population")
    assert list(grouped.groups) == ["XA rural", "XA rural non-migrant", "XA urban", "XA urban non-migrant"]
    chosen = cohort(subset, where=["residence=urban", "migration=non-migrant"], replicates=50).ppr
    columns = ["ppr", "ppr_lo", "ppr_hi"]
    assert_allclose(grouped.get_group("XA urban non-migrant")[columns], chosen[columns])
    urban = [survey.subset(survey.trait("residence").among("urban")) for survey in subset]
    assert_allclose(grouped.get_group("XA urban").ppr, cohort(urban, replicates=0).ppr.ppr)
    lacking = [replace(survey, traits={}) for survey in subset]
    assert (
        "does not record where women grew up"
        in with_warnings(cohort, lacking, non_migrants=True, replicates=0)[1]
    )


def test_complete_from_45_projects_the_ages_40_44(surveys):
    points = cohort(surveys[0], complete_from=45, replicates=0).survey_ppr.query("parity == 0")
    assert points.basis.tolist() == ["observed", "projected", "projected", "projected"]


@given(st.integers(0, 4), st.floats(0.6, 1))
def test_own_children_invert_the_loss_exactly(births, seen):
    from scipy.stats import binom

    listed = np.arange(births + 1)
    children = OwnChildren(np.repeat(listed, listed), np.zeros(listed.sum(), int), np.zeros(15))
    rows = from_own_children(np.full(births + 1, 5), children, seen)
    actual = np.bincount(rows.parity, rows.share * binom.pmf(rows.woman, births, seen), 6)
    assert_allclose(actual, np.arange(6) == 5 - births, atol=1e-9)


def as_census(survey, fostered=0.12):
    """Everyone on a row, as IPUMS International gives them. The dead are absent, and some children away."""
    births, many = survey.births, len(survey)
    age = (survey.interview[births.mother] - births.date) // 12
    listed = (births.alive == 1) & (age < 15)
    mother = births.mother[listed]
    at_home = np.random.default_rng(0).random(len(mother)) > fostered
    adults = {"serial": np.arange(many), "pernum": 1, "sex": 2, "age": survey.age, "momloc": 0}
    adults |= {"chborn": survey.parity, "chsurv": survey.living, "perwt": survey.weight}
    young = {"serial": mother, "pernum": 1 + births.order[listed], "sex": 1, "age": age[listed]}
    young |= {"momloc": at_home.astype(int), "chborn": 99, "chsurv": 99, "perwt": survey.weight[mother]}
    people = pd.concat([pd.DataFrame(adults), pd.DataFrame(young)], ignore_index=True)
    return people.assign(year=survey.year, serial=people.serial + 1)


def test_own_children_project_as_the_histories_do(large):
    def projected(given, **options):
        points = cohort(given, replicates=0, **options).survey_ppr.query("basis == 'projected'")
        return points.ppr.to_numpy(), set(points.source)

    (census,) = read_histories(as_census(large), source="ipums-international")
    expected, (actual, source) = projected(large)[0], projected(census)
    assert source == {"own children"} and len(actual) == 12
    assert_allclose(actual, expected, atol=0.02)
    uncorrected = replace(census, own_children=census.own_children._replace(unmatched=np.zeros(15)))
    naive = projected(uncorrected, child_survival=1)[0]
    assert np.abs(actual - expected).mean() < np.abs(naive - expected).mean() / 3
    unknown = replace(census, living=np.full(len(census), -1))
    assert "--child-survival" in with_warnings(cohort, unknown, replicates=0)[1]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda subset: {"births": None}, "neither birth dates nor children"),
        (lambda subset: {"top": 6, "parity": subset.parity.clip(0, 6)}, "stop at 6+"),
        (
            lambda subset: {"births": None, "own_children": OwnChildren(*np.zeros((2, 0), int), np.ones(15))},
            "under half",
        ),
    ],
)
def test_nothing_is_projected_without_recent_births(surveys, change, words):
    actual, messages = with_warnings(cohort, replace(surveys[0], **change(surveys[0])), replicates=0)
    assert words in messages and set(actual.survey_ppr.ages) == {"40-44", "45-49"}


def test_a_census_top_class_below_six_gives_no_total(surveys):
    capped = [replace(survey, top=5, parity=survey.parity.clip(0, 5), births=None) for survey in surveys[:2]]
    actual = cohort(capped, replicates=0)
    assert actual.patterns.status[0] == "ratios missing" and actual.contributions.empty
    assert (actual.ppr.ppr.isna() == (actual.ppr.parity == 5)).all()


def test_surveys_that_cannot_serve_are_refused_by_name(surveys):
    survey = surveys[0]
    with pytest.raises(InputError, match="births file"):
        cohort(survey_files.births_recode())
    with pytest.raises(InputError, match=r"XA1995.*aged 15-39"):
        cohort(survey.subset(survey.age < 40))
    with pytest.raises(InputError, match="no year"):
        cohort(replace(survey, year=None))
    with pytest.raises(InputError, match="--by cannot be cohort"):
        cohort(replace(survey, traits={"cohort": Trait(survey.age * 0, ("a",), ("1",))}), by="cohort")
    actual, messages = with_warnings(
        cohort, [replace(survey, year=None), surveys[1]], skip_bad=True, replicates=0
    )
    assert "skipped" in messages and set(actual.survey_ppr.survey) == {"XA2005"}
