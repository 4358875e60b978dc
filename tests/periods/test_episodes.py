from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from survey_files import read_one, with_warnings

from fertjax.periods import cells
from fertjax.periods.episodes import AGES, DURATIONS, first_birth_spells, interval_spells, split
from fertjax.periods.observed import observed_counts, wanting_no_more
from fertjax.periods.populations import merge_surveys
from fertjax.periods.regression import episodes_of
from fertjax.periods.settings import Settings

ALL_PERIODS = range(1930, 2030, 5)
PAPER_MODEL = Settings(paper_model=True)


def population_of(women, **columns):
    """Each woman is her interview, her birth, and her children's births."""
    rows = [
        {"interview": interview, "born": born, "child_1": np.nan, "child_2": np.nan}
        | {f"child_{k}": date for k, date in enumerate(births, 1)}
        for interview, born, births in women
    ]
    frame = pd.DataFrame(rows).assign(**columns)
    survey, _ = read_one(frame, source="mapped", map={"births": "child_*"})
    return with_warnings(merge_surveys, [survey])[0][0][0]


@st.composite
def lives(draw):
    interview = draw(st.integers(1000, 1400))
    born = interview - draw(st.integers(180, 620))
    dates = st.integers(born + 120, interview)
    births = draw(st.lists(dates | st.just(interview), max_size=12))
    return interview, born, sorted(births + births[: draw(st.integers(0, 1))])


@given(st.lists(lives(), min_size=1, max_size=8), st.booleans())
def test_episodes_and_cells_conserve_births_and_exposure(women, paper):
    women = [*women, (1200, 900, [1150])]
    weights = 1 + np.arange(len(women)) % 3
    (sample,) = population_of(women, weight=weights).samples
    expected = np.zeros((2, 2, len(women)))
    for k, (interview, born, births) in enumerate(women):
        first = min(births, default=interview)
        expected[0, :, k] = bool(births) and first > born + 144, max(first - born - 144, 0)
        if births:
            expected[1, :, k] = len(set(births)) - 1, interview - first + (max(births) == interview) / 6
    for later, spells in enumerate((first_birth_spells, interval_spells)):
        episodes = split(spells(sample), ALL_PERIODS, later, Settings(paper))
        weighted = expected[later] * weights / weights.mean()
        sums = [np.bincount(episodes.woman, values, len(women)) for values in episodes[-2:]]
        np.testing.assert_allclose(sums, weighted, atol=1e-9)
        assert (episodes.exposure > 0).all()
        collapsed = cells.collapse([episodes, episodes])
        np.testing.assert_allclose(
            [collapsed.births.sum(), collapsed.exposure.sum()], 2 * weighted.sum(axis=1)
        )


@given(lives().filter(lambda life: life[2] and max(life[2]) < life[0]))
def test_each_month_falls_in_the_classes_of_its_three_clocks(life):
    interview, born, births = life
    months = {}
    for month in range(births[0] + 1, interview + 1):
        before = [date for date in births if date < month]
        age, gap = sum(month - born > 12 * AGES) - 1, sum(month - before[-1] > DURATIONS) - 1
        key = age, min(len(before), 10), (month - 362) // 60, gap
        months[key] = np.add(months.get(key, 0), (month in births, 1))
    episodes = split(interval_spells(population_of([life]).samples[0]), ALL_PERIODS, True, PAPER_MODEL)
    totals = {}
    for *key, birth, exposure in zip(*episodes.classes, episodes.births, episodes.exposure, strict=True):
        totals[tuple(key)] = np.add(totals.get(tuple(key), 0), (birth, exposure))
    assert {key: list(sums) for key, sums in totals.items()} == {
        key: list(sums) for key, sums in months.items()
    }


def test_a_birth_moves_the_midpoint_only_by_the_authors_rule():
    spells = interval_spells(population_of([(1300, 900, [1210, 1230])]).samples[0])
    for paper, midpoint in ((False, 21), (True, 19)):
        episodes = split(spells, ALL_PERIODS, True, Settings(paper, paper_model=True))
        assert episodes.elapsed[episodes.births > 0] / 12 == [midpoint]
        assert episodes.date[episodes.births > 0] / 12 == [1210 + midpoint]


def test_an_ever_married_sample_equals_one_with_its_single_women_written_out():
    married = [(1300, 900, [1150, 1180]), (1300, 1000, [1250]), (1300, 1050, [])]
    single = [(1300, 1000, []), (1300, 1050, []), (1300, 1050, [])]
    some, everyone = population_of(married, all_women=[1, 2, 3]), population_of(married + single)
    for later in (False, True):
        ours, whole = (cells.collapse(episodes_of(group, later, Settings())) for group in (some, everyone))
        for a, b in zip(ours, whole, strict=True):
            np.testing.assert_allclose(a, b)
    np.testing.assert_allclose(observed_counts(some).years, observed_counts(everyone).years)


def test_merging_in_stages_changes_no_cell(two_surveys, monkeypatch):
    (population,), _ = merge_surveys(two_surveys)
    whole = cells.collapse(episodes_of(population, True, Settings()))
    monkeypatch.setattr(cells, "_MERGE_FROM", 10)
    for a, b in zip(whole, cells.collapse(episodes_of(population, True, Settings())), strict=True):
        np.testing.assert_allclose(a, b)


def test_ordinary_total_fertility_equals_a_count_of_months(two_surveys):
    survey = two_surveys[1]
    (population,), _ = merge_surveys([survey])
    months = np.arange(1262, 1322)
    age = (months - survey.born[:, None] - 1) // 60
    lived = survey.weight[:, None] * (months <= survey.interview[:, None])
    born = np.zeros_like(lived)
    recent = np.isin(survey.births.date, months)
    mother = survey.births.mother[recent]
    np.add.at(born, (mother, survey.births.date[recent] - months[0]), survey.weight[mother])
    lived[months - survey.born[:, None] <= 144] = 0
    rates = [12 * born[age == k].sum() / lived[age == k].sum() for k in range(2, 10)]
    observed, place = observed_counts(population), population.periods.index(2005)
    assert observed.tfr[place] == pytest.approx(3 * rates[0] + 5 * sum(rates[1:]))
    assert observed.extrapolated[place - 2 : place + 1].tolist() == [True, True, False]


def test_who_counts_as_wanting_no_more():
    cases = [
        ([1288], "in union", "no more", 3),
        ([1295], "in union", "sterilised", 1),
        ([1295], "in union", "undecided", 2),
        ([1300], "in union", "more", 2),
        ([1295], "in union", "infecund", 2),
        ([1287], "in union", "no more", 5),
        ([1295], "formerly married", "no more", 5),
        ([], "in union", "more", 1),
        ([], "never married", "no more", 1),
    ]
    births, marital, desire, weight = zip(*cases, strict=True)
    women = [(1300, 1000, dates) for dates in births]
    (sample,) = population_of(women, marital=marital, desire=desire, weight=weight).samples
    shares = [(row["parity"], row["share"], row["n"]) for row in wanting_no_more(sample)]
    assert shares == [(0, 0, 1), (1, pytest.approx(4 / 8), 4)]
    wfs = sample._replace(survey=replace(sample.survey, programme="wfs"))
    assert list(wanting_no_more(wfs))[1]["share"] == pytest.approx(4 / 10)
