"""Histograms, tables of ratios and outside series as inputs; and real data."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from survey_files import with_warnings

from fertjax import InputError, cohort, tabulate

pytestmark = pytest.mark.filterwarnings("ignore::fertjax.FertjaxWarning")

COUNTS = {
    1940: [100, 50, 50, 100, 100, 200, 100, 100, 200],
    1950: [100, 100, 200, 200, 100, 100, 100, 50, 50],
    1960: [100, 200, 400, 100, 100, 50, 30, 20, 0],
}
RATIOS = """cohort,ppr0,ppr1,ppr2,ppr3,ppr4,ppr5,mean_6plus
1950,0.9,0.8,0.5,0.5,0.5,0.5,8
1951,0.8,0.8,0.25,0.5,0.5,0.4,7
"""
BY_HAND = [-0.265, 0, -0.34, 0, 0, -0.012, -0.016]


def histograms(top=None, **columns):
    rows = [
        (f"s{year}", year, str(k) if top is None or k < top else f"{top}+", count)
        for year, counts in COUNTS.items()
        for k, count in enumerate(counts)
    ]
    table = pd.DataFrame(rows, columns=["survey", "cohort", "parity", "count"])
    return table.groupby(["survey", "cohort", "parity"], as_index=False).sum().assign(**columns)


def saved(tmp_path, text, encoding="utf-8"):
    (tmp_path / "table.csv").write_bytes(text.encode(encoding))
    return tmp_path / "table.csv"


def test_total_fertility_is_a_histograms_mean():
    result = cohort(histograms(), span=0)
    means = [np.arange(9) @ counts / 1000 for counts in COUNTS.values()]
    assert_allclose(result.cohorts.set_index("cohort").total_fertility[list(COUNTS)], means)
    first = result.survey_ppr.iloc[:6]
    assert_allclose(first.ppr, [0.9, 850 / 900, 800 / 850, 700 / 800, 600 / 700, 400 / 600])
    binomial = 2 * 1.96 * np.sqrt(first.ppr * (1 - first.ppr) / first.women)
    assert_allclose(first.ppr_hi - first.ppr_lo, binomial, rtol=0.15)


def test_open_and_grouped_classes():
    result, messages = with_warnings(cohort, histograms(top=6))
    assert "always 0" in messages and result.patterns.counted_to[0] == 6
    assert_allclose(result.contributions.query("parity == 6").contribution, 0, atol=1e-12)
    result, messages = with_warnings(cohort, histograms(top=5))
    assert "top class of 6+ or higher" in messages and result.patterns.pattern.isna().all()
    assert result.cohorts.total_fertility.isna().all() and result.contributions.empty
    grouped = histograms().query("parity != '3'").replace({"parity": {"2": "2-3"}})
    known = cohort(grouped).ppr.groupby("parity").ppr.count()
    assert (known > 0).tolist() == [True, True, False, False, True, True]


def test_a_change_of_top_class_is_no_change_of_fertility():
    closed, open_ = histograms().query("cohort == 1940"), histograms(top=7).query("cohort == 1940")
    result = cohort(pd.concat([closed, open_.assign(survey="later", cohort=1950)]))
    assert_allclose(result.cohorts.total_fertility, 4.55)


def test_a_parity_that_nobody_reaches_is_missing_and_harmless():
    table = histograms().query("parity < '4'")
    result, messages = with_warnings(cohort, table, span=0)
    assert "6 ratios in survey_ppr.csv are missing" in messages
    assert result.ppr.query("parity > 3").ppr.isna().all() and result.cohorts.mean_6plus.isna().all()
    assert result.cohorts.total_fertility[0] == pytest.approx(450 / 300)


def test_a_fall_within_sampling_error_gets_no_label():
    table = histograms().replace({"count": {0: 50}}).query("cohort < 1960")
    table = pd.concat([table, table.query("cohort == 1950").assign(survey="x", cohort=1960)])
    verdict = cohort(table.assign(count=table["count"] / 100), min_women=1).patterns.iloc[0]
    assert verdict.decline > 0.5 and verdict.status == "no decline" and "sampling error" in verdict.note


def test_histograms_by_group_agree_with_their_surveys():
    table = tabulate("example:histories", ages=["35-39", "40-44", "45-49"], by="residence")
    actual, messages = with_warnings(cohort, table, replicates=0)
    assert "under 40" in messages and actual.patterns.population.tolist() == ["XA urban", "XA rural"]
    assert set(actual.ppr.provenance) == {"synthetic"}
    direct = cohort("example:histories", by="residence", replicates=0).survey_ppr
    both = actual.survey_ppr.merge(direct, on=["population", "year", "cohort", "parity"])
    assert len(both) == 96
    assert_allclose(both[["ppr_x", "mean_6plus_x"]], both[["ppr_y", "mean_6plus_y"]])


def test_groups_that_would_be_averaged_are_pointed_out():
    table = pd.concat(histograms(race=race).assign(survey=lambda t: t.survey + t.race) for race in "ab")
    assert "--by COLUMN" in with_warnings(cohort, table)[1]
    assert cohort(table, by="race").patterns.population.tolist() == ["all a", "all b"]
    assert cohort(table, where="race=b").patterns.surveys[0] == 3
    with pytest.raises(InputError, match="no cohort is given for s1940"):
        cohort(histograms().drop(columns="cohort"))
    ranges = histograms().assign(cohort=lambda t: [f"{year - 2}-{year - 1898}" for year in t.cohort])
    assert cohort(ranges).survey_ppr.cohort.unique().tolist() == list(COUNTS)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (RATIOS, "utf-8"),
        (RATIOS.replace(",", ";").replace(".", ",").replace("\n", "\r\n"), "utf-16"),
        (f"Table 2: Ratios\n\n{RATIOS.upper()}\nSource: made up, 2020\n", "utf-8-sig"),
        (RATIOS.replace("ppr1", "PPR1->2").replace("0.25", "25%").replace("mean_6plus", "Mean 6+"), "utf-8"),
    ],
)
def test_a_table_of_ratios_by_hand(tmp_path, text, encoding):
    actual = cohort(saved(tmp_path, text, encoding)).contributions
    assert_allclose(actual.contribution, BY_HAND, atol=1e-12)
    assert_allclose(actual.tf_change, -0.633)


def test_a_workbook_and_higher_ratios(tmp_path):
    table = (
        pd.read_csv(io.StringIO(RATIOS))
        .drop(columns="mean_6plus")
        .assign(ppr6=1, ppr7=[1, 0], ppr8=[0, None])
    )
    table.to_excel(tmp_path / "ratios.xlsx", index=False)
    assert_allclose(cohort(tmp_path / "ratios.xlsx").contributions.contribution, BY_HAND, atol=1e-12)
    actual, messages = with_warnings(cohort, table.drop(columns=["ppr7", "ppr8"]))
    assert set(actual.cohorts.mean_6plus) == {7} and "7 or more" in messages


def test_our_own_ratios_give_the_same_results_again():
    first = cohort("example:senegal", replicates=0)
    again = cohort(first.ppr.assign(parity=first.ppr.parity.astype(float).astype(str)))
    pd.testing.assert_frame_equal(again.contributions, first.contributions, atol=1e-12)
    assert again.patterns.pattern[0] == first.patterns.pattern[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (RATIOS.replace("0.25", "25"), "row 3: ppr2 is '25', not a number from 0 to 1"),
        (RATIOS.replace("0.25", "x"), "row 3: ppr2 is 'x'"),
        (RATIOS.replace(",7", ",3"), "row 3: mean_6plus is '3'"),
        (RATIOS.replace("1951", "1950"), "row 3: cohort 1950 of all has this ratio twice"),
        (RATIOS.replace("1951", "late"), "row 3: cohort is 'late'"),
        (RATIOS.replace("1951", "195"), "past the limit of 300 years"),
        (RATIOS.replace("cohort", "year"), "no column 'cohort'"),
        (RATIOS.replace("ppr0", "ppr6"), "no ratio for parity 0"),
        (RATIOS.replace("ppr1", "ppr0"), "duplicates"),
        (RATIOS.partition("\n")[0], "no rows of data"),
        ("cohort,parity,ppr\n1950,0,0.9\n1950,6+,0.5\n", r"row 3: '6\+' names no parity"),
        ("population,cohort,parity,ppr\nA,1950,0,0.9\n,1950,1,0.5\n", "row 3: population is blank"),
    ],
)
def test_bad_ratios_are_refused_with_their_place(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        cohort(saved(tmp_path, text))


def test_outside_series_by_cohort_and_by_year():
    table = histograms(country="AA")
    by_cohort = pd.DataFrame({"cohort": [1945, 1955], "total_fertility": [4.0, 3.0]})
    check = cohort(table, outside=by_cohort, span=0).outside_check.set_index("cohort")
    assert check.index.tolist() == list(range(1945, 1956))
    assert check.difference[1950] == pytest.approx(3.35 - 3.5)
    by_year = pd.DataFrame({"country": "AA", "year": [1975, 1983], "tfr": [4.0, 3.0], "mean_age": [30, 28]})
    assert_allclose(cohort(table, outside=by_year).outside_check.outside, check.outside)
    with pytest.raises(InputError, match="--mean-age"):
        cohort(table, outside=by_year.drop(columns="mean_age"))
    with pytest.raises(InputError, match="1945 comes twice"):
        cohort(table, outside=by_cohort.assign(cohort=1945))
    actual, messages = with_warnings(cohort, table, outside=by_year.assign(country="BB"))
    assert actual.outside_check.empty and "the populations are AA" in messages


@pytest.mark.parametrize(("name", "first", "last"), [("senegal", 7.3, 5.7), ("gss", 2.6, 2.1)])
def test_the_bundled_real_series(name, first, last):
    result = cohort(f"example:{name}")
    assert result.patterns.status[0] == "ok" and "provenance" not in result.patterns
    assert_allclose(result.cohorts.total_fertility.iloc[[0, -1]], [first, last], atol=0.3)


def test_us_census_cohorts_show_the_baby_boom(reference_data):
    table = pd.read_csv(reference_data / "histograms" / "us_census.csv")
    table = table[table.survey.str.endswith("all_women")]
    result = cohort(table, span=0)
    children = table["count"] * table.parity.str.rstrip("+").astype(int)
    means = children.groupby([table.cohort, table.survey]).sum() / table.groupby("survey")["count"].sum()
    means = means.groupby("cohort").mean()
    total = result.cohorts.set_index("cohort").total_fertility
    assert_allclose(total[means.index], means, atol=0.005)
    assert total[1935] > total[1905] + 0.5 and result.patterns.status[0] == "no decline"


@pytest.mark.parametrize("name", ["cofertx.dta", "ZZIR62FL_subset.dta"])
def test_one_real_survey_gives_four_cohorts(reference_data, name):
    path = reference_data / "surveys" / name
    result, counts = cohort(path, span=0), tabulate(path)
    mean = np.average(counts.parity.astype(int), weights=counts["count"])
    assert result.cohorts.total_fertility[0] == pytest.approx(mean)
    assert result.patterns.cohorts_observed[0] == 4 and result.patterns.status[0] == "ok"
    assert result.contributions[["contribution_lo", "contribution_hi"]].notna().all(axis=None)
