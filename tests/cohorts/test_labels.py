"""What stands beside a cohort label: other spans, the raw series, the paper's onset, and other groups."""

import numpy as np
import pandas as pd
import pytest

from fertjax import cohort, simulate
from fertjax.cohorts.reference import reference_transition

pytestmark = pytest.mark.filterwarnings("ignore::fertjax.FertjaxWarning")


@pytest.fixture(scope="module")
def gss():
    return cohort("example:gss")


def test_the_labels_under_other_spans_are_those_of_other_runs(gss, tmp_path):
    row = gss.patterns.iloc[0]
    for span, column in {0: "pattern_unsmoothed", 0.3: "pattern_span_30", 1: "pattern_span_100"}.items():
        assert row[column] == cohort("example:gss", span=span).patterns["pattern"][0]
    assert (row["pattern"], row["pattern_span_30"], row["spans_agree"]) == ("other", "CDm", False)
    assert "“CDm” at a span of 0.3" in (gss.save(tmp_path) / "report.html").read_text()
    assert "The label depends on the smoothing" in repr(gss)


def test_the_raw_series_keeps_the_baby_boom(gss):
    row = gss.cohorts.set_index("cohort").loc[1933]
    raw = [row[f"raw_total_fertility{end}"] for end in ("", "_lo", "_hi")]
    assert (row["total_fertility"], raw) == (
        pytest.approx(2.90, abs=0.01),
        pytest.approx([3.33, 3.23, 3.43], abs=0.02),
    )


def test_the_cv_goes_with_the_number_of_main_parities(gss):
    both = gss.cohorts[["cv", "parities_60"]].dropna().to_numpy(float)
    assert gss.run["cv_and_parities_60"] == {"r": pytest.approx(np.corrcoef(both.T)[0, 1]), "n": len(both)}


def test_the_papers_onset_is_between_the_two_oldest_cohorts_above_five_and_a_half():
    """A slight fall at parity 2, a recovery, and then the main decline from the top parity down."""
    ratios = np.full((6, 6), 0.95)
    ratios[1, 2] = 0.94
    ratios[3:, 5], ratios[4:, 3], ratios[5:, 1] = 0.7, 0.7, 0.7
    table = pd.DataFrame(ratios).add_prefix("ppr").assign(cohort=range(1940, 1946), mean_6plus=8)
    row = cohort(table).patterns.iloc[0]
    assert row[["onset_cohort", "onset_parity", "pattern"]].tolist() == [1942, 5, "CD"]
    assert row[["paper_onset_cohort", "paper_onset_parity", "paper_pattern"]].tolist() == [1940, 2, "CDm"]
    assert cohort(table.assign(ppr0=0.7)).patterns["paper_pattern"].isna().all()


def test_the_stylised_transition_steps_down_with_a_u_shaped_cv():
    table = reference_transition()
    assert table["modal_parity"].is_monotonic_decreasing and set(table["modal_parity"]) == {1, 2, 3, 4, 5, 6}
    assert min(table["cv"].iloc[[0, -1]]) > 1.5 > 1 > table["cv"].min()


def test_ratios_that_stop_at_parity_4_say_nothing_of_the_class_6_plus():
    table = pd.DataFrame(np.full((3, 5), 0.8)).add_prefix("ppr").assign(cohort=range(1950, 1953))
    result = cohort(table)
    assert all(one["mean_6plus"].isna().all() for one in (result.ppr, result.cohorts, result.survey_ppr))


def test_the_intervals_of_a_difference_between_groups_cover_the_true_one():
    series = simulate("stopping", women=3000, surveys=[1995, 2005], populations=15, truth_women=400_000)
    table = cohort(series, by="residence", replicates=200).differences
    true = series.truth["cohorts"].pivot(index="cohort", columns="residence", values="total_fertility")
    gap = table["cohort"].map((true["urban"] - true["rural"]).rolling(7, center=True).mean())
    assert table["population"].nunique() == 15 and table["other"].str.endswith("rural").all()
    assert 0.85 < gap.between(table["difference_lo"], table["difference_hi"]).mean() < 0.999
    assert (table["difference_hi"] < 0).mean() > 0.5
