import json
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import poisson
from survey_files import read_histories

import fertjax
from fertjax.cli import main
from fertjax.data.surveys import reading
from scripts.validation import detect_mechanisms

pytestmark = pytest.mark.filterwarnings("ignore::fertjax.FertjaxWarning")
METHODS = ["mixture", "cohort", "period", "mechanisms"]
HOSTILE = "=<script>alert(1)</script> $x^$"


def histogram(population, date, q_ps, lam, women=3000, time="cohort"):
    """Exactly the mixture: stoppers at two, and a Poisson for the rest."""
    parity = np.arange(21)
    count = women * ((1 - q_ps) * poisson.pmf(parity, lam) + q_ps * (parity == 2))
    about = {"survey": f"{population} {date}", "country": population, time: date, "provenance": "synthetic"}
    return pd.DataFrame(about | {"parity": parity, "count": count.round(3)})


def rows_of(result):
    return result.comparison.set_index(["population", "method"])


@pytest.fixture(scope="module")
def histories():
    return fertjax.compare("example:histories", seed=3)


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    """The folder that the command writes for populations of known mechanism, and its verdicts."""
    folder = tmp_path_factory.mktemp("compare")
    parts = [
        *(histogram(HOSTILE, 1940 + 10 * k, 0.2 * k, 7) for k in (2, 0, 3, 1)),
        *(histogram("fewer", 1940 + 10 * k, 0.1, 7 - k) for k in range(4)),
        histogram("fewer", 1980, 0.1, 3, women=20),
        *(histogram("level", 1940 + 10 * k, 0.1, 6) for k in range(3)),
        *(histogram("boom", 1940 + 10 * k, 0.1, lam) for k, lam in enumerate((5, 7, 5))),
        *(histogram("years", 1990 + 10 * k, 0.1, 7 - 2 * k, time="year") for k in range(2)),
        histogram("once", 1950, 0.1, 6),
    ]
    pd.concat(parts).to_csv(folder / "input.csv", index=False)
    assert main(["compare", str(folder / "input.csv"), "--out", str(folder / "out")]) == 0
    table = pd.read_csv(folder / "out" / "comparison.csv")
    return folder / "out", table.replace({f"'{HOSTILE}": "targets"}).set_index(["population", "method"])


def test_each_row_is_what_the_method_itself_gives(histories):
    assert histories.comparison["method"].tolist() == METHODS
    mixture, cohort, period, own = (rows_of(histories).loc["XA", method] for method in METHODS)
    decline = fertjax.decompose(fertjax.fit("example:histories", seed=3)).decomposition.iloc[0]
    assert mixture["decline"] == pytest.approx(-decline["model_change"])
    assert mixture["stopping_symmetric_share"] == pytest.approx(1 - decline["independent_symmetric_share"])
    assert mixture["p_independent"] == pytest.approx(decline["p_mostly_independent"])
    pattern = fertjax.cohort("example:histories", seed=3).patterns.iloc[0]
    assert (cohort["label"], cohort["decline"]) == (pattern["pattern"], pattern["decline"])
    assert (cohort["verdict"], cohort["p_independent"], cohort["p_stopping"]) == ("unclear", 0, 0)
    periods = fertjax.period("example:histories", seed=3)
    pathway, padtfr = periods.pathways.iloc[0], periods.indicators["padtfr"]
    assert period["label"].startswith(f"{pathway['stopping']}, {pathway['postponement']} postponement")
    assert period["p_mixed"] == pytest.approx(pathway["p_mixed"])
    assert period["decline"] == pytest.approx(padtfr.max() - padtfr.iloc[-1])
    parts = fertjax.mechanisms("example:histories", seed=3).attribution.set_index("mechanism")
    assert own["decline_lo"] == parts.loc["total", "children_lo"]
    assert own["children_spacing"] == parts.loc["spacing", "children"]
    assert own["mechanisms"] == "stopping, postponement, spacing" and "not peer-reviewed" in own["note"]


def test_completed_families_lag_the_periods(histories):
    ends = histories.comparison.set_index("method")
    # The women of 45-49 in 1985 and 2015, at 28; and the middle of 2010-14.
    assert ends.loc["mixture", ["start", "end", "start_year", "end_year"]].tolist() == [
        1938,
        1968,
        1966,
        1996,
    ]
    assert ends.loc["period", ["end", "end_year"]].tolist() == [2010, 2012]


def test_the_report_gives_each_verdict_and_the_lag(histories, tmp_path, open_report):
    histories.save(tmp_path)
    text = open_report(tmp_path / "report.html").inner_text("body")
    for row in histories.comparison.itertuples():
        verdict = row.verdict.replace("independent", "parity-independent")
        card = "Cohort: no vote" if row.method == "cohort" else f"{row.method.capitalize()}: {verdict} ("
        assert card in text
        assert row.label in text
    assert "where no woman has a target" in text and "narrower than a Poisson, that share is" in text
    assert "stops about 16 years before" in text
    assert "Synthetic data" in text
    assert text.index("children fewer") < text.index("Mixture: ")
    assert "XA, synthetic data" in repr(histories) and "the mechanisms method says" in repr(histories)
    assert {*histories.comparison["provenance"], *histories.trends["provenance"]} == {"synthetic"}
    run = json.loads((tmp_path / "run.json").read_text())
    assert (run["command"], run["seed"], len(run["inputs"])) == ("compare", 3, 4)


def test_the_mixture_finds_known_mechanisms(tables):
    mixture = tables[1].xs("mixture", level="method")
    assert mixture["verdict"][["targets", "fewer", "level"]].tolist() == [
        "stopping",
        "independent",
        "no decline",
    ]
    assert mixture["decline"][["targets", "fewer"]].tolist() == pytest.approx([0.6 * 5, 0.9 * 3], abs=0.1)
    assert mixture["stopping_symmetric_share"][["targets", "fewer"]].tolist() == pytest.approx(
        [1, 0], abs=0.1
    )
    assert tables[1].loc[("level", "cohort"), ["verdict", "agreement"]].tolist() == ["no decline", "agree"]


def test_what_is_left_out_is_said(tables):
    fewer, boom = (tables[1].loc[name, "mixture"] for name in ("fewer", "boom"))
    assert (fewer["end"], fewer["surveys"]) == (1970, 4)
    assert "fewer 1980 (unidentified: too few women" in fewer["note"]
    assert (boom["verdict"], "a larger fall lies between" in boom["note"]) == ("no decline", True)


def test_a_method_without_its_data_says_what_it_needs(tables):
    table = tables[1]
    assert len(table) == 6 * 4
    blank = table[table["verdict"].isna()]
    periods = [key for key in table.index if key[1] in ("period", "mechanisms")]
    assert set(blank.index) == {*periods, ("once", "mixture"), ("once", "cohort"), ("years", "cohort")}
    assert blank["note"].str.contains("needs").all()
    assert blank.filter(regex="^p_|probability|label|decline").isna().all(axis=None)
    years = table.loc["years", "mixture"]
    assert (years["verdict"], years["time"], np.isnan(years["end_year"])) == (
        "independent",
        "survey year",
        True,
    )


def test_a_name_stays_text(tables, open_report):
    text = open_report(tables[0] / "report.html").inner_text("body")
    assert HOSTILE in text
    assert "nan" not in text.replace("Provenance", "")
    assert f"'{HOSTILE}" in (tables[0] / "trends.csv").read_text()


def test_groups_of_one_survey_are_read_once(monkeypatch):
    survey = fertjax.simulate("stopping", women=6000).survey("XA", 2015)
    seen, read = [], reading.read_surveys

    def spy(items, *arguments):
        seen.extend(item for item in items if isinstance(item, pd.DataFrame))
        return read(items, *arguments)

    monkeypatch.setattr(reading, "read_surveys", spy)
    monkeypatch.setattr("fertjax.workflows.compare.inputs.read_surveys", spy)
    result = fertjax.compare(survey, by="residence", where="education!=higher")
    assert len(seen) == 1
    table = rows_of(result)
    assert table["residence"].tolist() == ["urban"] * 4 + ["rural"] * 4
    assert table["verdict"].isna().tolist() == [True, False, False, False] * 2
    assert table["note"].str.contains("needs two usable|one survey").all()


def test_surveys_that_serve_no_method_still_get_rows(tmp_path):
    (survey,) = read_histories(fertjax.simulate("constant", women=200, surveys=1, ages="15-16"))
    survey = replace(survey, notes=("a note of the reader",))
    with pytest.warns(fertjax.FertjaxWarning, match="mixture method: .*no women aged 45-49"):
        result = fertjax.compare(survey, tmp_path)
    assert result.comparison["verdict"].isna().all()
    assert result.trends.empty
    assert sum("a note of the reader" in message for message in result.run["warnings"]) == 1
    assert "Period: no verdict" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("column", ["ages", "age", None])
def test_unfinished_families_do_not_pass_for_a_decline(column):
    parts = [
        histogram("A", 2000 - age - 2, 0.1, lam).assign(
            year=2000, **({column: f"{age}-{age + 4}"} if column else {})
        )
        for age, lam in ((45, 7), (35, 5), (25, 3))
    ]
    with pytest.warns(fertjax.FertjaxWarning, match="mixture method: left out, as their women are under 40"):
        assert fertjax.compare(pd.concat(parts)).comparison["verdict"].isna().all()


def test_groups_and_conditions_of_a_table():
    parts = [
        histogram("A", 1940 + 10 * k, 0.1, 7 - fall * k).assign(survey=f"{place}{k}", place=place)
        for place, fall in (("town", 1), ("farm", 0), ("camp", 1))
        for k in range(3)
    ]
    table = rows_of(fertjax.compare(pd.concat(parts), by="place", where="place!=camp"))
    assert table["place"].unique().tolist() == ["town", "farm"]
    for method in METHODS[:2]:
        assert table.xs(method, level="method")["decline"].tolist() == pytest.approx([1.8, 0], abs=0.1)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--by", "verdict"], "--by cannot be verdict"),
        (["--by", "caste"], "caste"),
        (["--where", "age=20-29"], "own ages"),
        (["--where", "residence=moon"], "no value 'moon'"),
        (["--ages", "40-44,45-49"], "one range"),
        (["--ages", "25-29"], "completed families"),
        (["--min-decline", "nan"], "--min-decline takes"),
        (["--seed", "-1"], "--seed takes"),
    ],
)
def test_bad_usage_is_refused_and_not_passed_off_as_lack_of_data(flags, cause, tmp_path, capsys):
    assert main(["compare", "example:histories", "--out", str(tmp_path), *flags]) == 2
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_missing_file_is_refused(tmp_path):
    with pytest.raises(fertjax.InputError, match=r"absent\.dta"):
        fertjax.compare(["example:senegal", tmp_path / "absent.dta"])


def test_the_study_counts_right_and_wrong_verdicts():
    rows = pd.DataFrame({"verdict": ["independent", "mixed", "unclear", None, "mixed", "no decline"]})
    rows = rows.assign(true_share=[0, 0, 0, 0, 0.6, np.nan], method="period", leading="spacing", note="")
    counts = detect_mechanisms.scores(pd.concat([rows, rows.assign(method="mixture", verdict="stopping")]))
    assert [counts[name] for name in ("of", "period", "mixture", "always independent")] == [6, 3, 1, 4]
    named = detect_mechanisms.naming(
        rows[:4].assign(mechanisms=["spacing", "curtailment, spacing", "stopping", None])
    )
    assert (named["names it"], named["alone"]) == (2, 1)


def test_advice_for_a_flag_that_compare_lacks_names_the_command_that_has_it():
    table = pd.DataFrame([["KE", 1990, 50, 60, 90, 300], ["KE", 2010, 70, 90, 200, 140]])
    table.columns = ["country", "year", "0", "1", "2", "3+"]
    with warnings.catch_warnings(action="ignore"):
        messages = fertjax.compare(table).run["warnings"]
    (advice,) = [message for message in messages if "--targets 0-2" in message]
    assert advice.endswith("(for --targets, run `fertjax study`)")


def test_displaced_births_make_no_sudden_fall(reference_data, tmp_path):
    """The model file's 2005-09 is a peak of displaced births, 1.69 children above 2010-14."""
    result = fertjax.compare(reference_data / "surveys" / "ZZIR62FL_subset.dta", tmp_path)
    row = result.comparison.set_index("method").loc["period"]
    assert (row["start"], row["end"]) == (1995, 2010)
    assert "extrapolated" in row["note"] and "displaced births in ZZ2015" in row["note"]
    assert sum("displaced" in message for message in result.run["warnings"]) == 1
    assert "Displacement of births: ZZ2015" in (tmp_path / "report.html").read_text()
