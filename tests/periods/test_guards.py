"""A pathway is named only for a decline, and only from enough births; and what stands beside the classes."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from survey_files import with_warnings

import fertjax
from fertjax.periods.support import Periods, displaced_shares, start_of_decline, support_of

pytestmark = pytest.mark.filterwarnings("ignore::fertjax.FertjaxWarning")
CLASSES = ["stopping", "postponement", "spacing"]
LEVEL_AT_FIVE = {"base": "constant", "fecundability": 0.08, "union_age": 21, "sterility_age": 38}


def support(padtfr, se=0.05, births=100, displaced=0):
    count = len(padtfr)
    columns = (
        np.array(padtfr, float),
        np.full(count, se),
        np.zeros(count),
        np.full(count, displaced),
        np.full((count, 11), births),
    )
    return support_of(Periods(1990 + 5 * np.arange(count), *columns), 0.5)


@pytest.mark.parametrize(
    ("padtfr", "start", "is_decline"),
    [
        ([7, 6, 5], 1990, True),
        ([5, 5.1, 6.5, 4.9], 1995, False),
        ([6, 7, 7.2, 7.1, 5], 2005, True),
        ([5, 6, 4.8], 1990, False),
        ([4, 5], 1990, False),
        ([6, 4, 5.8], 1990, False),
    ],
)
def test_a_fall_runs_from_a_level_that_was_held(padtfr, start, is_decline):
    found = support(padtfr)
    assert (found.decline_start, not found.no_decline) == (start, is_decline)


@given(st.lists(st.floats(1, 9), min_size=2, max_size=10))
def test_the_start_is_never_a_passing_peak(padtfr):
    start = start_of_decline(np.array(padtfr))
    assert start < len(padtfr) - 1 and padtfr[start] >= padtfr[0]
    assert start == 0 or padtfr[start] <= max(padtfr[start - 1], padtfr[start + 1])


def test_noise_alone_rarely_makes_a_decline_even_in_small_samples():
    series = 5 + 0.4 * np.random.default_rng(0).standard_normal((1000, 10))
    assert np.mean([not support(padtfr, se=0.4).no_decline for padtfr in series]) < 0.025


@pytest.mark.parametrize("scenario", [LEVEL_AT_FIVE, "realistic-level"])
def test_level_fertility_under_six_has_no_pathway(scenario, tmp_path):
    result = fertjax.period(fertjax.simulate(scenario, surveys=4, populations=3), tmp_path)
    for table in (result.pathways, fertjax.classify(tmp_path).pathways):
        assert table["tfr"].between(4.5, 5.7).all() and table["status"].str.startswith("no decline").all()
        assert table[CLASSES].isna().all(axis=None) and (table["authors_class"] == 0).all()
    assert result.pathways.filter(regex="^p_(pathway|curt|mixed|limit|postp|spacing)").isna().all(axis=None)
    page = (tmp_path / "report.html").read_text().lower()
    assert "no decline" in page and "curtailment" not in page and "postponement" not in page


def test_a_handful_of_births_gives_no_class_of_stopping():
    low = {"stopping": {1970: 0.5, 1990: 1}, "targets": [0.1, 0.6, 0.3], "failure": 0.05}
    result = fertjax.period(fertjax.simulate(low, surveys=[1990, 2015], women=3000))
    for table in (result.pathways, fertjax.classify(result).pathways):
        (row,) = table.to_dict("records")
        assert "too few births of orders 8 to 10" in row["status"] and row["births_8_to_10"] < 25
        assert pd.isna(row["stopping"]) and pd.isna(row["curvature"]) and pd.notna(row["postponement"])
    unchecked = [
        result.indicators,
        result.indicators_by_parity.drop(columns="births"),
        result.rates_by_duration,
    ]
    assert "may rest on a handful of births" in with_warnings(fertjax.classify, unchecked)[1]
    assert "too few later births" in support([7, 4], births=5).few_births


def test_the_nsfg_is_not_called_mixed(reference_data):
    result = fertjax.period(reference_data / "surveys" / "2002FemResp.dat.gz", min_decline=0)
    assert result.pathways[["stopping", "curvature"]].isna().all(axis=None)


def test_paper_says_how_far_it_is_from_the_default(reference_data):
    _, messages = with_warnings(fertjax.period, reference_data / "surveys" / "cofertx.dta", paper=True)
    assert "PADTFR by up to 2.80 children (CO in 1960-64: 4.82 against 7.62)" in messages


def test_paper_warns_each_time(two_surveys, two_survey_result):
    result, messages = with_warnings(fertjax.period, two_surveys, paper=True)
    gap = (result.indicators["padtfr"] - two_survey_result.indicators["padtfr"]).abs().max()
    assert f"--paper differs from the default on these data: PADTFR by up to {gap:.2f}" in messages
    assert not any("--paper" in message for message in two_survey_result.run["warnings"])


def test_the_decline_to_four_shows_the_papers_curtailment_before_limitation(reference_data):
    result = fertjax.classify(reference_data / "published")
    whole, early = (table.set_index("country") for table in (result.pathways, result.pathways_to_four))
    named = ["Bangladesh", "Egypt", "Indonesia", "Kenya", "Lesotho", "Namibia", "Rwanda"]
    assert (early.loc[named, "curvature"] == "Convex").all() and (
        whole.loc[named, "curvature"] != "Convex"
    ).all()
    pd.testing.assert_frame_equal(early[whole["tfr"] >= 4], whole[whole["tfr"] >= 4])
    assert early["tfr"].min() >= 4 and not early["status"][whole["tfr"] < 4].str.contains("no decline").any()


@pytest.fixture(scope="module")
def level():
    series = fertjax.simulate("constant", women=12_000, surveys=[2005, 2015])
    return list(series), fertjax.period(series, by="residence")


def test_without_change_the_ratios_without_a_model_are_those_of_the_old_women(level):
    frames, result = level
    women = pd.concat(frames).query("v012 >= 45")
    rows = result.indicators_by_parity.query("period_start == 2010 and parity < 7")
    observed = rows.groupby("parity")["ppr_observed"].mean()
    completed = [(women["v201"] > k).sum() / (women["v201"] >= k).sum() for k in range(7)]
    assert observed.tolist() == pytest.approx(completed, abs=0.03)
    mothers = women.query("v201 > 0")
    age = ((mothers.filter(regex="^b3_").min(axis=1) - mothers["v011"]) / 12).mean()
    assert result.indicators["mean_age_first_birth"].mean() == pytest.approx(age, abs=0.2)


def test_the_births_behind_a_ratio_are_counted(level):
    frames, result = level
    later = frames[1].query("v025 == 1")
    dates, orders, twins = (later.filter(regex=f"^{name}_").to_numpy() for name in ("b3", "bord", "b0"))
    # Periods are closed on the right, so 2010-14 runs from February 2010 to January 2015.
    third = ((dates > 1321) & (dates <= 1381) & (orders == 3) & (twins < 2)).sum()
    rows = result.indicators_by_parity.query("residence == 'urban' and period_start == 2010 and parity == 2")
    assert rows["births"].tolist() == [third]


def test_groups_that_do_not_differ_have_intervals_around_zero(level):
    _, result = level
    rows = result.differences.query("measure == 'padtfr'")
    urban, rural = (result.indicators.query("residence == @name") for name in ("urban", "rural"))
    assert set(zip(rows["population"], rows["other"], strict=True)) == {("XA urban", "XA rural")}
    np.testing.assert_allclose(rows["difference"], urban["padtfr"].to_numpy() - rural["padtfr"].to_numpy())
    everything = result.differences
    assert ((everything["difference_lo"] < 0) & (everything["difference_hi"] > 0)).mean() > 0.8
    assert (rows["difference_hi"] - rows["difference"]).median() < 0.5


def test_a_peak_that_is_set_aside_is_named():
    found = support([5.0, 5.9, 5.1, 4.7])
    assert found.passing_peak == 1995 and "a passing peak of 5.9 in 1995-99 is set aside" in found.no_decline


def test_a_fall_that_displaced_births_can_explain_is_no_decline():
    quarter = pd.DataFrame({"estimate": [100 * 1.25 / 0.75], "cut_off": [2010]})
    assert displaced_shares([2000, 2005, 2010], quarter).tolist() == pytest.approx([0, 0.05, 0.05])
    assert not displaced_shares([2005, 2010], quarter.assign(cut_off=2012)).any()
    assert not support([5.3, 4.6]).no_decline
    assert "beyond displaced births" in support([5.3, 4.6], displaced=0.05).no_decline


def test_level_fertility_with_displaced_births_has_no_pathway():
    series = fertjax.simulate(
        {"base": "realistic-level", "displacement": 0.4}, surveys=1, women=8000, populations=6
    )
    result = fertjax.period(series)
    assert result.indicators.query("period_start == 2010")["displaced"].between(0.06, 0.1).all()
    for table in (result.pathways, fertjax.classify(result).pathways):
        assert table["status"].str.startswith("no decline").all()
        # The true fall is zero, so all of the apparent one is the displacement's.
        assert table["decline"].mean() > 0.2 > abs((table["decline"] - table["decline_displaced"]).mean())
