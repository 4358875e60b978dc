"""The checks of data quality: by hand, on faults put in by the tests themselves, and on clean surveys."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from survey_files import read_histories, with_warnings

import fertjax
from fertjax.data.quality import check_quality

pytestmark = pytest.mark.filterwarnings("ignore::fertjax.FertjaxWarning")


def survey(scenario="constant", year=2015, women=5000):
    return fertjax.simulate(scenario, women=women, surveys=[year]).survey("XA", year)


def indices(*frames):
    """Those of the last survey, and the warnings."""
    table, messages = with_warnings(fertjax.rates, list(frames))
    return table[table["survey"] == table["survey"].iloc[-1]].set_index("measure"), messages


def with_dates(frame, change):
    dates = frame.filter(regex="^b3_")
    return frame.assign(**pd.DataFrame(change(dates.to_numpy(float)), columns=dates.columns))


def displaced(frame, year, seed=0):
    """A quarter of this year's births, moved into the year before."""

    def change(dates):
        chosen = np.random.default_rng(seed).random(dates.shape) < 0.25
        return dates - 12 * (chosen & (1900 + (dates - 1) // 12 == year))

    return with_dates(frame, change)


def test_the_indices_by_hand():
    frame = survey()
    table, _ = indices(frame)
    years = (1900 + (frame.filter(regex="^b3_").stack().dropna() - 1) // 12).value_counts()
    expected = 100 * years[2009] / years[2010] * (years[2011] / years[2008]) ** (1 / 3)
    assert table.loc["displacement", "estimate"] == pytest.approx(expected)
    ages = frame["v012"][frame["v012"].between(23, 47)]
    assert table.loc["heaping_women_ages", "estimate"] == pytest.approx(500 * (ages % 5 == 0).mean())
    oldest, younger = (
        np.average(rows.v201, weights=rows.v005) for rows in (frame[frame.v013 == k] for k in (7, 6))
    )
    assert table.loc["omission_ceb", "estimate"] == pytest.approx(100 * oldest / younger)


@pytest.fixture(scope="module")
def clean():
    return list(fertjax.simulate("mixed", surveys=[2005, 2015], populations=30, seed=11))


@pytest.fixture(scope="module")
def of_clean(clean):
    return check_quality(read_histories(clean), weighted=True).quality


def test_clean_surveys_are_flagged_at_most_one_time_in_twenty(of_clean):
    flagged = of_clean.groupby("survey")["flagged"].any()
    assert len(flagged) == 60 and flagged.mean() <= 0.05


def test_the_standard_errors_are_the_spread_between_samples(of_clean):
    # The commonest of twelve months varies less than any one of them.
    by_measure = of_clean.query("year == 2015 and measure != 'heaping_birth_months'").groupby("measure")
    assert by_measure.ngroups == 7
    assert (by_measure["estimate"].std() / by_measure["se"].mean()).between(0.65, 1.4).all()


def test_a_quarter_of_a_years_births_displaced_is_found_nine_times_in_ten(clean):
    frames = [displaced(frame, frame["v007"][0] - 5, seed) for seed, frame in enumerate(clean[:30])]
    table = check_quality(read_histories(frames), weighted=True).quality.query("measure == 'displacement'")
    assert len(table) == 30 and table["flagged"].mean() >= 0.9


@pytest.mark.parametrize("year", [2009, 2012])
def test_another_cut_off_is_found_and_named(year):
    table, messages = indices(displaced(survey(), year))
    assert f"displaced to before January {year}" in messages
    assert table.loc["displacement", "estimate"] == pytest.approx(100 * 1.25 / 0.75, abs=25)


def test_a_cut_off_by_the_childs_age_is_found():
    frame = survey({"displacement": 0}, women=10_000)
    interview = frame["v008"].to_numpy()[:, None]
    moved = with_dates(
        frame, lambda dates: dates - 12 * (((interview - dates) // 12 == 4) & (dates % 3 == 0))
    )
    assert "displaced to before the last 5 years" in indices(moved)[1]


@pytest.mark.parametrize(
    ("errors", "words"),
    [
        ({"age_heaping": 0.2}, "the women's ages are heaped"),
        ({"date_heaping": 0.2}, "the years of birth are heaped"),
        ({"omission": 0.6}, "women aged 45-49 report"),
    ],
)
def test_each_fault_is_named(errors, words):
    assert words in indices(survey(errors, women=10_000))[1]
    assert not indices(survey(women=10_000))[1]


def test_ages_given_in_whole_years_heap_births_on_the_month_of_the_interview():
    frame = survey()
    interview, guesses = frame["v008"].to_numpy()[:, None], (frame.index % 5 == 0)[:, None]
    guessed = with_dates(frame, lambda dates: np.where(guesses, dates + (interview - dates) % 12, dates))
    assert "heaped on the month of the interview" in indices(guessed)[1]


def test_overlapping_surveys_are_compared_on_the_same_years():
    earlier, later = survey("mixed", 2005), survey("mixed", 2015)
    table, messages = indices(earlier, later)
    assert abs(table.loc["overlap", "estimate"] - 100) < 3 * table.loc["overlap", "se"] and not messages
    details = check_quality(read_histories([earlier, later]), weighted=True).quality["detail"]
    assert details.iloc[-1] == "against XA2005, 2000-2005, ages 15-34"
    assert "it disagrees with XA2005 on 2000-2005" in indices(earlier, survey("constant", 2015))[1]
    assert "overlap" not in indices(earlier, later.assign(v000="XB7"))[0].index


def test_the_drawn_fertility_is_that_of_the_rates():
    frame = survey(women=20_000)
    series = check_quality(read_histories(frame), weighted=True).quality_series
    drawn = series.query("series == 'fertility_by_year' and x >= 2010")["value"].mean()
    rates = fertjax.rates(frame, months="7-66").query("measure == 'asfr'")["estimate"]
    # The series goes by the age reached in the year, which is half a year lower.
    assert drawn == pytest.approx(5 * rates[:4].sum() - (rates.iloc[3] + rates.iloc[4]) / 4, abs=0.06)


@pytest.mark.parametrize("command", [fertjax.period, fertjax.cohort])
def test_the_methods_warn_and_draw(command, tmp_path):
    result = command(survey({"base": "mixed", "displacement": 0.3}), tmp_path, figures=True)
    assert any("displaced" in message for message in result.run["warnings"])
    assert pd.read_csv(tmp_path / "quality.csv").query("flagged")["measure"].tolist() == ["displacement"]
    assert "The data have faults" in (tmp_path / "report.html").read_text()
    assert (tmp_path / "quality_1.png").exists()


@settings(max_examples=20)
@given(st.integers(16, 300), st.integers(15, 60), st.integers(0, 30), st.integers(0, 99))
def test_any_small_survey_is_checked_without_an_error(women, youngest, more, seed):
    ages = f"{youngest}-{min(youngest + more, 64)}"
    series = fertjax.simulate("realistic-mixed", women=women, ages=ages, surveys=[2005, 2010], seed=seed)
    table = check_quality(read_histories(series), weighted=True).quality
    assert np.isfinite(table[["estimate", "se"]].to_numpy(float)).all()


def test_the_real_files(reference_data):
    for name, faults in {
        "ZZIR62FL_subset.dta": ["displacement", "heaping_women_ages"],
        "cofertx.dta": [],
        "2002FemResp.dat.gz": [],
    }.items():
        table = check_quality(read_histories(reference_data / "surveys" / name), weighted=True).quality
        assert table.query("flagged")["measure"].tolist() == faults


def test_the_mean_age_at_first_birth_is_that_of_a_population_without_change():
    frame = survey(women=20_000)
    older = frame[(frame["v012"] >= 40) & (frame["v201"] > 0)]
    ages = (older.filter(regex="^b3_").min(axis=1) - older["v011"]) / 12
    row = indices(frame)[0].loc["mean_age_at_first_birth"]
    assert abs(row["estimate"] - ages[ages >= 15].mean()) < 3 * np.hypot(row["se"], ages.sem()) < 0.5


def test_a_fault_that_every_report_shares_is_flagged():
    by_year_only = with_dates(survey(), lambda dates: (dates - 1) // 12 * 12 + 1)
    assert "heaped on January, which has 1200" in indices(by_year_only)[1]


def test_heaped_years_are_not_passed_off_as_displacement_alone():
    def rounded(dates):
        year = (dates - 1) // 12
        return dates + 12 * np.where((dates % 7 == 0) & (year < 113), (year + 2) // 5 * 5 - year, 0)

    assert "Its dates are heaped too" in indices(with_dates(survey(), rounded))[1]


def test_ever_married_samples_without_factors_are_not_compared():
    married = [frame[frame["v501"] > 0].assign(v020=1) for frame in (survey(year=2005), survey())]
    assert "overlap" not in indices(*married)[0].index
