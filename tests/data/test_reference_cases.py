"""Real files as they were downloaded, and the small cases of the reference data, with their right values."""

import shlex

import numpy as np
import pytest
from survey_files import with_warnings

import fertjax
from fertjax import InputError
from fertjax.data.inputs import read_histograms
from fertjax.data.surveys import dictionaries

DATES = {"interview": "doi", "born": "dob", "births": "kid_*"}


@pytest.mark.parametrize(
    ("name", "options", "women", "mean", "notice"),
    [
        ("cases/tables/top_class_dropped.csv", {}, [38_000, 37_730], 2.06, ""),
        ("cases/tables/zero_class_dropped.csv", {"sample_size": 1000}, [1000, 1000], 1.95, "percentages"),
        ("cases/tables/pasted_from_pdf.txt", {}, [1000, 1000], 4.73, ""),
        ("cases/tables/men_counted.csv", {}, [20], 2.40, "left out as men"),
        ("cases/tables/weight_ignored.csv", {}, [25.6], 3.19, "weighted by perwt"),
        ("cases/tables/young_women.csv", {}, [40], 1.20, "--where 'agegrp=45-49'"),
        ("cases/tables/young_women.csv", {"where": "agegrp=45-49"}, [20], 2.40, ""),
        ("cases/tables/by_country", {}, [1240, 1090, 1025, 1025, 990, 1000], 3.20, ""),
        ("cases/tables/na_in_tail.csv", {}, [8092, 5992], 2.06, "unknown parity"),
        ("cases/tables/short_footnote_line.csv", {}, [1000, 1000], 1.95, ""),
        ("cases/tables/blocks_by_age.csv", {}, [101_000, 150_000, 141_000, 220_000], 2.66, "as a survey"),
        ("cases/surveys/labelled_parity.sav", {"map": {"parity": "childs"}}, [4], 3.00, "left out"),
        ("cases/surveys/mics6_subset.sav", {"map": {"age": "WB4"}}, [3], 3.33, "only part"),
        ("cases/surveys/no_weight.dta", {"weights": "none"}, [181], 5.84, ""),
        ("cases/surveys/usa_two_samples.dta", {"paper": True}, [211, 240, 229, 205], 3.16, "already named"),
        ("awkward/bolivia2001.RData", {"where": "ages=45-49"}, [164_927], 5.45, "unknown parity"),
        ("awkward/bolivia2001_from_r.csv", {"where": "ages=45-49"}, [164_927], 5.45, "unknown parity"),
    ],
)
def test_histograms(reference_data, name, options, women, mean, notice):
    histograms, messages = with_warnings(read_histograms, reference_data / name, **options)
    assert histograms.n.tolist() == pytest.approx(women)
    assert histograms.mean_parity[0] == pytest.approx(mean, abs=0.005)
    assert notice in messages if notice else not messages


@pytest.mark.parametrize(
    ("name", "options", "measure", "expected"),
    [
        ("mothers_only.dta", {}, "tfr", [8.51]),
        ("two_countries.csv", {"map": {"survey": "SurveyId"}}, "tfr", [4.39, 6.76]),
        ("own_factor.dta", {"by": "residence", "map": {"all_women": "myfactor"}}, "tfr", [2.90, 4.50]),
        ("last_five_years.dta", {}, "median_interval", [31.43]),
        ("ipums_dhs_factors.csv.gz", {"by": "education"}, "tfr", [5.34, 4.70, 2.56, 0.94]),
        ("men_renamed.dta", {}, "tfr", [5.68]),
        ("women_and_men.dta", {}, "tfr", [5.92]),
        ("modules", {}, "tfr", [5.68]),
        ("eth.dta", {"country": {"eth": "ET"}}, "tfr", [5.68]),
        ("monthly_dates.dta", {"map": DATES | {"weight": "w"}}, "tfr", [5.68]),
    ],
)
def test_rates(reference_data, name, options, measure, expected):
    table = with_warnings(fertjax.rates, reference_data / "cases" / "surveys" / name, **options)[0]
    found = table[(table.measure == measure) & table.orders.fillna("2+").eq("2+")]
    assert found.estimate.tolist() == pytest.approx(expected, abs=0.005)
    assert set(found.year) <= {2015, 2016}
    assert (set(found.universe) == {"mothers"}) == (name in ("mothers_only.dta", "last_five_years.dta"))


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ("surveys/births_without_dates.dta", "births file"),
        ("surveys/two_countries.csv", "--map survey=surveyid"),
        ("surveys/pe2004_08.dta surveys/pe2008.dta", "its women are also in"),
        ("tables/ratios_hfd_layout.txt", "table of ratios"),
    ],
)
def test_refusals(reference_data, names, message):
    with pytest.raises(InputError, match=message):
        with_warnings(fertjax.tabulate, [reference_data / "cases" / name for name in shlex.split(names)])


def test_the_remaining_cases(reference_data):
    def run(function, name, **options):
        return with_warnings(function, reference_data / "cases" / name, **options)

    by_residence = run(fertjax.tabulate, "surveys/mics_non_urban", by="residence")[0]
    assert by_residence.groupby("residence").sample_size.first().tolist() == [9, 9]
    assert set(run(fertjax.tabulate, "surveys/mics_with_fg_mm.zip")[0].sample_size) == {18}
    weighted = run(fertjax.rates, "surveys/population_weights.dta", map={"weight": "popwt"})[0]
    assert round(weighted.query("measure == 'mean_ceb' and ages == '45-49'").weighted_n.item()) == 6_882_957
    mapping = DATES | {"weight": "w", "parity": "ceb"}
    assert (
        "more dates of births than children"
        in run(fertjax.rates, "surveys/first_and_latest.csv", map=mapping)[1]
    )
    assert (
        "universes ever-married (US1950, US1960)"
        in run(fertjax.cohort, "surveys/usa_without_marst.dta", replicates=0)[1]
    )
    named = run(
        fertjax.cohort, "tables/cohort_column_unnameable.csv", columns={"cohort": "Year"}, replicates=0
    )[0]
    assert set(named.survey_ppr.cohort) == {1940, 1950, 1960}
    assert set(run(fertjax.cohort, "tables/by_country", replicates=0)[0].patterns.population) == {
        "Ireland",
        "Spain",
    }
    assert run(fertjax.cohort, "tables/ratios_hfd_layout.txt", replicates=0)[0].survey_ppr.ppr.max() == 0.9


def test_published_tables(reference_data):
    folder = reference_data / "awkward"
    options = {"sheet": "Table 3", "sample_size": 1000, "where": "Age of woman - exact years2=45 3"}
    england = with_warnings(read_histograms, folder / "ons_cohort_fertility_2014.xls", **options)[0]
    assert (len(england), england.counts[-1].tolist()) == (11, [180, 170, 370, 180, 100])
    australia, messages = with_warnings(
        read_histograms, folder / "abs2021_states.tsv", where="Age5yr=45-49", top=6
    )
    assert (len(australia), australia.counts[0, 0], "unknown parity" in messages) == (9, 40_338, True)


def test_the_later_waves_of_the_nsfg(reference_data):
    table = (
        with_warnings(fertjax.rates, reference_data / "nsfg")[0].set_index(["measure", "ages"]).sort_index()
    )
    assert table.estimate["tfr", "15-44"].tolist() == pytest.approx([1.868416, 2.127357], abs=1e-6)
    assert table.estimate["mean_ceb", "15-45"].tolist() == pytest.approx([1.245788, 1.171290], abs=1e-6)
    assert table.n["mean_ceb", "15-45"].tolist() == [5601, 5699]
    assert np.isnan(table.estimate["asfr", "45-49"]).all()


def test_three_waves_of_the_nsfg_pool(reference_data):
    waves = [reference_data / "nsfg", reference_data / "surveys" / "2002Fem*"]
    cohorts = with_warnings(fertjax.cohort, waves, replicates=0)[0]
    assert cohorts.patterns[["population", "surveys"]].to_numpy().tolist() == [["US", 3]]
    periods = with_warnings(fertjax.period, waves)[0]
    assert (set(periods.indicators.population), len(periods.run["surveys"])) == ({"US"}, 3)


def test_real_dictionaries(reference_data):
    folder = reference_data / "dictionaries"
    for path in folder.glob("*.[dD][cC][tT]"):
        names = {field.name.lower() for field in dictionaries.parse_stata(path.read_text("latin-1")).fields}
        assert names & {"caseid", "childs"}
    for path in folder.glob("*.xml"):
        assert dictionaries.parse_ddi(path.read_bytes()).about.startswith("IPUMS")
    extract = fertjax.tabulate(
        folder / "GSS.dat", map={"parity": "sibs", "age": "id_"}, ages="1-3", weights="none"
    )
    assert extract["count"].tolist() == [0, 1, 1, 0, 1]
