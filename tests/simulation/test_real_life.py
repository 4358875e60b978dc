"""Unions, losses, deaths, moving targets and errors of reporting; realistic scenarios; attribution."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from simulated_cohorts import PLAIN, assert_mean, cohort, first_intervals
from survey_files import read_histories

from fertjax import InputError, simulate
from fertjax.simulation.realistic import REALISTIC
from fertjax.simulation.scenarios import settings_of
from fertjax.simulation.settings import Settings
from fertjax.simulation.truth import true_tables
from fertjax.simulation.women import NEVER
from scripts.validation import realistic_scenarios

pytestmark = pytest.mark.filterwarnings("ignore::fertjax.FertjaxWarning")
ERRORS = ("displacement", "age_heaping", "date_heaping", "omission")


@pytest.mark.parametrize(
    ("scenario", "sums"),
    [
        ("constant", [1297, 1381950, 1176, 608, 976]),
        ("stopping", [970, 1016496, 867, 1034, 970]),
        ({"base": "mixed", "failure": 0.1}, [1016, 1069574, 910, 891, 957]),
    ],
)
def test_a_seed_gives_the_women_that_it_gave_in_the_first_release(scenario, sums):
    frame = simulate(scenario, women=300, surveys=[2000], seed=5).survey("XA", 2000)
    columns = ("v201", "b3_", "v218", "v605", "v190")
    assert [np.nansum(frame.filter(like=name).to_numpy(float)) for name in columns] == sums


def test_a_lost_pregnancy_adds_its_months_and_another_wait():
    losses = 0.2 / 0.8
    assert_mean(
        first_intervals(cohort(Settings(**PLAIN, pregnancy_loss=0.2))[1]), 6 + 4 + losses * (4 + 4) + 9
    )


def test_a_death_ends_breastfeeding():
    _, lives = cohort(Settings(**PLAIN | {"postpartum_months": 60}, infant_mortality=0.3))
    first = np.searchsorted(lives.mother, np.flatnonzero(lives.parity > 1))
    died, gaps = lives.infant_death[first] < NEVER, first_intervals(lives)
    assert_mean(died, 0.3)
    assert_mean(gaps[~died], 60 + 4 + 9)
    assert gaps[died].mean() == pytest.approx(6 + 4 + 9, abs=0.5)


def test_breastfeeding_and_the_age_at_union_follow_the_calendar():
    changing = PLAIN | {"postpartum_months": {1960: 20, 1970: 4}, "union_age": {1960: 15, 1970: 24}}
    for year, months, age in ((1900, 20, 15), (1970, 4, 24)):
        women, lives = cohort(Settings(**changing), year=year)
        assert_mean(first_intervals(lives), months + 4 + 9)
        assert_mean((women.first_union - women.born) / 12, age)


def test_unions_end_and_nobody_conceives_outside_one():
    women, lives = cohort(Settings(**PLAIN, union_end=0.05, remarriage=0.6, remarriage_months=24))
    assert_mean(women.union_ends[:, 0] - women.first_union > 120, 0.95**10)
    remarried = women.union_starts[:, 1] < NEVER
    assert_mean(remarried, 0.6)
    assert_mean((women.union_starts[:, 1] - women.union_ends[:, 0])[remarried], 24)
    assert women.in_union(lives.date - 9, lives.mother).all()
    (survey,) = read_histories(simulate({"union_end": 0.05}, surveys=1, women=500))
    assert survey.traits["marital"].among("formerly married").any()


def test_targets_fall():
    falling = Settings(**PLAIN, stopping=1, targets={1950: [0, 0, 0, 1], 1960: [0.5, 0.5]})
    assert set(cohort(falling, year=1880)[1].parity) == {4}
    assert_mean(cohort(falling, year=1960)[1].parity, 1.5)
    halfway = falling.target(np.linspace(0, 1, 1000, endpoint=False), np.full(1000, 12 * 55 + 1))
    assert np.bincount(halfway).tolist() == pytest.approx([0, 250, 250, 0, 500], abs=1)


def test_the_length_of_spacing_varies():
    gaps = first_intervals(
        cohort(Settings(**PLAIN | {"postpartum_months": 0}, spacing=1, spacing_spread=0.4))[1]
    )
    assert_mean(gaps, 30 + 4 + 9)
    assert_mean((gaps - 43.0) ** 2, 12**2 + 0.75 / 0.25**2)


def test_first_births_are_forgone_and_postponed():
    assert_mean(cohort(Settings(**PLAIN, childlessness=0.2))[1].parity == 0, 0.2)
    women, lives = cohort(Settings(**PLAIN, first_postponement=0.6, postponement_months=1))
    mothers, first = np.unique(lives.mother, return_index=True)
    assert_mean(lives.date[first] - women.first_union[mothers] - 8, 1 / (0.25 * 0.4))
    assert_mean(first_intervals(lives), 6 + 4 + 9)


def test_errors_of_reporting_fall_on_the_same_women():
    clean, displaced, heaped, omitted = (
        simulate(errors, surveys=1, women=10_000).survey("XA", 2015)
        for errors in ({}, {"displacement": 0.25}, {"age_heaping": 0.3}, {"omission": 0.3})
    )
    in_2010 = [
        (frame.filter(like="b3_") - 1).floordiv(12).eq(110).sum().sum() for frame in (clean, displaced)
    ]
    assert in_2010[1] / in_2010[0] == pytest.approx(0.75, abs=0.03) and displaced.v201.equals(clean.v201)
    could_round = (clean.v012 % 5 != 0) & (clean.v012 < 48)
    assert_mean(heaped.v012[could_round] % 5 == 0, 0.3)
    years_ago = clean.filter(like="b3_").rsub(clean.v008, axis=0) / 12
    assert_mean(clean.v201 - omitted.v201 - (0.3 * (years_ago / 30).clip(upper=1)).sum(axis=1), 0)


@settings(max_examples=15)
@given(st.fixed_dictionaries(dict.fromkeys(ERRORS, st.sampled_from([0, 0.3, 1]))), st.integers(0, 99))
def test_whatever_the_errors_the_histories_are_possible(errors, seed):
    (survey,) = read_histories(
        simulate({"base": "realistic-mixed"} | errors, surveys=1, women=400, seed=seed)
    )
    assert survey.complete.all() and len(survey) == 400 and not survey.notes


def test_the_new_settings_are_stored_and_read_back(tmp_path):
    small = {"women": 100, "surveys": 1, "truth_women": 10_000}
    first = simulate("realistic-limiting", tmp_path, **small)
    assert json.loads((tmp_path / "simulation.json").read_text())["settings"]["targets"].keys() == {
        "1970",
        "2010",
    }
    assert simulate(tmp_path / "simulation.json", **small).survey("XA", 2015).equals(first.survey("XA", 2015))
    with pytest.raises(InputError, match="targets must sum to 1"):
        simulate({"targets": {1970: [1], 2000: [0.5]}})


def test_the_attribution_against_closed_forms():
    """Childlessness scales completed fertility, which is 2 with a target of two and 4 with one of four."""
    scenario = PLAIN | {"stopping": 1, "urban_lead": 0, "childlessness": {1970: 0, 2010: 0.25}}
    scenario |= {"targets": {1970: [0, 0, 0, 1], 2010: [0, 1]}}
    table = simulate(scenario, truth_women=200_000).attribution(1970, 2010).set_index("mechanism")
    expected = {"first_births": (1 + 0.5) / 2, "stopping": (2 + 1.5) / 2, "total": 2.5}
    for name, row in table.iterrows():
        assert abs(row["children"] - expected.get(name, 0)) <= 4 * row["children_se"] < 0.04, name
    assert table["children"].drop("total").sum() == pytest.approx(table["children"]["total"])


def test_the_attributed_total_is_the_true_fall_between_two_steady_times():
    truth = simulate({"spacing": {1980: 0, 1981: 1}}, surveys=[1975, 2060], truth_women=200_000).truth
    periods = truth["periods"].query("residence == 'all'")["tfr"]
    parts = truth["attribution"].set_index("mechanism")["children"]
    assert (
        parts["spacing"]
        == parts["total"]
        == pytest.approx(periods[:2].mean() - periods[-2:].mean(), abs=0.12)
    )
    assert not simulate("realistic-level", truth_women=10_000).attribution(1965, 2015)["children"].any()


@pytest.mark.parametrize("scenario", [name for name in REALISTIC if name != "realistic-level"])
def test_a_realistic_scenario_lies_among_the_countries_of_its_class(scenario, reference_data):
    truth = true_tables(settings_of(scenario), (2015,), 300_000, np.random.default_rng(0))
    table = realistic_scenarios.beside(reference_data / "published", scenario, truth)
    # Above parity 7 the true values of so few women are rough.
    table = table[table["parity"] <= 7]
    assert len(table) == 15 and table["scenario"].between(table[0], table[1]).all()
