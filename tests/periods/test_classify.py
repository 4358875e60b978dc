import io
import json

import numpy as np
import pandas as pd
import pytest
from survey_files import with_warnings

import fertjax
from fertjax.cli import main
from fertjax.periods.pathways import LABELS, categorise

NAMES = ("indicators", "indicators_by_parity", "rates_by_duration")


@pytest.mark.parametrize("refit", [False, True])
def test_the_authors_indicators_give_their_tables_2_and_3(reference_data, refit):
    folder = reference_data / "published"
    result = fertjax.classify(folder, refit=refit)
    ours = result.pathways.set_index("population")
    table2, table3, statistics = (
        pd.read_csv(folder / f"timaeus_{name}.csv", index_col="code").loc[ours.index]
        for name in ("table2", "table3", "diagnostics_recomputed")
    )
    assert {*table2, *table3} <= set(ours)
    labels = table2.columns.drop(["country", "tfr"])
    same = (ours[labels] == table2[labels]).stack()
    assert (len(same), same[~same].index.tolist()) == (498, [("BJ", "median_rise")])
    classes = ["stopping", "postponement", "spacing"]
    assert (ours[classes].dropna() == table3[classes].dropna()).all(axis=1).sum() == 78
    assert ours["authors_class"].tolist() == table3["authors_class"].tolist()
    assert ours.loc[ours["authors_class"] == 0, classes].isna().all(axis=None)
    measures = ["tfr", "ppr_gap", "curvature_ratio", "median_rise_months", "median_last_months"]
    np.testing.assert_allclose(
        ours[[*measures, "resid_long", "resid_short"]], statistics, rtol=1e-5, atol=2e-6
    )
    assert result.run["lines"]["long"] == pytest.approx([0.048140, -0.142300], abs=1e-6)
    assert result.run["lines"]["short"] == pytest.approx([0.127662, 0.489583], abs=1e-6)


USUAL = {"tfr": 4, "ppr_gap": 0, "curvature_ratio": 2, "resid_long": 0, "resid_short": 0}
USUAL |= {"median_rise_months": 4, "median_last_months": 36}


@pytest.mark.parametrize(
    ("changes", "column", "expected"),
    [
        ({"ppr_gap": 0.1}, "ppr_drop", "Similar"),
        ({"ppr_gap": -0.11}, "ppr_drop", "Smaller"),
        ({"curvature_ratio": 0.99}, "stopping", "curtailment"),
        ({"curvature_ratio": 1}, "stopping", "mixed"),
        ({"curvature_ratio": -5}, "stopping", "limiting"),
        ({"curvature_ratio": 31}, "stopping", None),
        ({"tfr": 6}, "stopping", None),
        ({"resid_short": 0.125}, "spacing", 0),
        ({"resid_short": 0.126}, "spacing", 1),
        ({}, "postponement", "some"),
        ({"median_rise_months": 12}, "postponement", "substantial"),
        ({"median_last_months": 48}, "postponement", "substantial"),
        (
            {"median_rise_months": 6, "median_last_months": 42, "resid_long": -0.06},
            "postponement",
            "substantial",
        ),
        ({"median_rise_months": 2}, "postponement", "little"),
        ({"median_rise_months": 2, "median_last_months": 43}, "postponement", "some"),
        ({"resid_long": 0.01}, "postponement", "little"),
        ({"resid_short": 0.2}, "postponement", "little"),
        ({"resid_long": np.nan}, "postponement", None),
    ],
)
def test_the_rules_at_their_thresholds(changes, column, expected):
    (place,) = categorise({name: np.array([value], float) for name, value in (USUAL | changes).items()})[
        column
    ]
    assert (None if place < 0 else LABELS[column][place]) == expected


@pytest.fixture
def tables(two_survey_result):
    return {name: getattr(two_survey_result, name).copy() for name in NAMES}


def test_classify_repeats_the_verdict_of_period_from_any_form(two_survey_result, tables, tmp_path):
    for name, table in tables.items():
        text = (
            table.iloc[::-1].rename(columns={"population": "Code"}).to_csv(index=False, sep=";", decimal=",")
        )
        (tmp_path / f"my_{name}.csv").write_text(f"A title\n\n{text}", encoding="utf-16")
    for given in (two_survey_result, tables, list(tables.values()), tmp_path):
        pathways = fertjax.classify(given).pathways
        pd.testing.assert_frame_equal(
            pathways, two_survey_result.pathways[pathways.columns], check_dtype=False
        )


def test_excluded_periods_are_passed_over_and_one_period_shows_no_change(tables):
    tables["indicators"].loc[1:, "excluded"] = 1
    (row,) = fertjax.classify(tables).pathways.to_dict("records")
    assert row["tfr"] == tables["indicators"]["padtfr"][0]
    assert pd.isna(row["postponement"]) and pd.isna(row["long_intervals"]) and row["status"] != "ok"
    tables["indicators"]["excluded"] = 1
    assert fertjax.classify(tables).pathways["status"].tolist() == ["no period to classify"]


@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        ("indicators", lambda t: t.drop(columns="B60"), "no column B60"),
        ("indicators", lambda t: t.assign(B60=100 * t["B60"]), "row 0: B60 must be a number from 0 to 1"),
        ("indicators", lambda t: t.assign(padtfr="high"), "padtfr must be a number .* not 'high'"),
        ("indicators", lambda t: pd.concat([t, t.tail(1)]), "already a row for XA, 2005"),
        ("indicators", lambda t: t.assign(population=""), "the population is blank"),
        ("indicators", lambda t: t.head(0), "no rows"),
        ("indicators_by_parity", lambda t: t[t["parity"] != 8], "no row for XA in 1975 with parity 8; 7 of"),
        (
            "rates_by_duration",
            lambda t: t.replace({"duration_start": {0: 3}}),
            "start at 0, 9, 18 or 24, not 3",
        ),
    ],
)
def test_bad_tables_are_refused_by_place_and_cause(tables, name, spoil, message):
    with pytest.raises(fertjax.InputError, match=f"{name}.*{message}"):
        fertjax.classify(tables | {name: spoil(tables[name])})


def test_one_population_cannot_refit_the_lines(tables):
    with pytest.raises(fertjax.InputError, match="at least 3 populations"):
        fertjax.classify(tables, refit=True)


def test_populations_without_indicators_or_regions_are_named(tables):
    rates = tables["rates_by_duration"]
    tables["rates_by_duration"] = pd.concat([rates, rates.assign(population="XB")])
    _, messages = with_warnings(
        fertjax.classify, tables, regions=pd.read_csv(io.StringIO("code,region\nXC,North"))
    )
    assert "lacks them: XB" in messages and "no region for XA" in messages


def test_the_command_keeps_names_as_text_in_a_report_of_many(
    tables, tmp_path, capsys, open_report, monkeypatch
):
    monkeypatch.setattr("fertjax.report.period.page.MOST_PROFILES", 0)
    names = ["NA", "007", "=1+1", "$x_$", "<script>alert(1)</script>"]
    assert main(["classify", str(tmp_path), "--out", str(tmp_path / "out")]) == 2
    assert "it has no indicators.csv, indicators_by_parity.csv" in capsys.readouterr().err
    for name, table in tables.items():
        pd.concat([table.assign(population=population) for population in names]).to_csv(
            tmp_path / f"{name}.csv", index=False
        )
    pd.DataFrame({"code": names, "region": "_North"}).to_csv(tmp_path / "countries.csv", index=False)
    assert main(["classify", str(tmp_path), "--out", str(tmp_path / "out")]) == 0
    written = pd.read_csv(tmp_path / "out" / "pathways.csv", dtype=str, keep_default_na=False)
    assert written["population"].tolist() == ["NA", "007", "'=1+1", *names[3:]]
    assert set(written["world_region"]) == {"_North"} and set(written["provenance"]) == {"synthetic"}
    assert json.loads((tmp_path / "out" / "run.json").read_text())["command"] == "classify"
    text = open_report(tmp_path / "out" / "report.html").inner_text("body")
    assert names[-1] in text and "of 5" in text and "the other 5 populations" in text
