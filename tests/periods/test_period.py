import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from survey_files import births_recode, dhs_frame, with_warnings

import fertjax
from fertjax.cli import main
from fertjax.report import period_figures
from scripts.validation import period_reference as plain

TRUE_NAMES = {"padtfr": "padtfr", "median_interval": "median_closed", "b30": "B30", "b60": "B60"}
PUBLISHED = {
    "indicators": "period_start excluded padtfr un_tfr median_closed B60 ppr_1plus b60_60",
    "indicators_by_parity": "period_start parity ppr B60 median_closed",
    "rates_by_duration": "period_start duration_start rate",
    "pathways": "country tfr ppr_drop curvature median_rise median_last long_intervals short_intervals "
    "stopping postponement spacing authors_class",
}


def test_it_recovers_a_decline_that_obeys_the_model_within_sampling_error():
    random = np.random.default_rng(0)
    surveys = [plain.falling_survey("S", year, 5000, random) for year in (1995, 2010)]
    result, _ = with_warnings(fertjax.period, surveys, **plain.FALLING_COLUMNS)
    for start in (1980, 2005):
        truth = plain.falling_truth(start, 40_000, random)
        ratios = result.indicators_by_parity.query("period_start == @start and parity < 10")
        assert (np.abs(ratios["ppr"] - truth.pop("ppr")) < 3.5 * ratios["ppr_se"]).all()
        row = result.indicators.set_index("period_start").loc[start]
        for name, value in truth.items():
            assert abs(row[name] - value) < 3.5 * row[f"{name}_se"] < 0.15 * value, (start, name)


def test_constant_fertility_shows_no_trend_and_its_true_level():
    """The paper's model fails here: it drifts by 0.27 children, and its median by 0.36 months."""
    series = fertjax.simulate("constant", women=80_000, surveys=4, truth_women=200_000)
    result, _ = with_warnings(fertjax.period, series)
    table, truth = result.indicators, series.truth["periods"].query("residence == 'all'")
    ends = table.iloc[[0, -1]]
    limits = {"padtfr": 0.15, "median_closed": 0.27, "B30": 0.01, "B60": 0.01, "b60_60": 0.03}
    for name, detectable in limits.items():
        assert np.ptp(ends[name].to_numpy()) < 3 * np.hypot(*ends[f"{name}_se"]) < detectable, name
    for true, name in TRUE_NAMES.items():
        # Four of these standard errors make one of a usual series, with 5,000 women a survey.
        assert (np.abs(table[name] - truth[true].mean()) < 4 * table[f"{name}_se"]).all(), name
    (row,) = result.pathways.to_dict("records")
    assert row["status"].startswith("no decline") and row["status"].endswith(
        "total fertility is still 6 or more"
    )
    assert row["p_unclassified"] == 1


def test_postponement_is_named_and_its_late_births_are_counted():
    """The class lies near a threshold, hence the large sample. Closure at 12 years loses 0.3 children."""
    series = fertjax.simulate("postponement", women=40_000, surveys=4, truth_women=200_000)
    result, _ = with_warnings(fertjax.period, series)
    truth = series.truth["periods"].query("residence == 'all'").set_index("start")["padtfr"]
    last = result.indicators.iloc[-1]
    assert abs(last["padtfr"] - truth[last["period_start"]]) < 3.5 * last["padtfr_se"] < 0.15
    assert result.pathways.loc[0, ["postponement", "spacing"]].tolist() == ["some", 0]


def test_moving_every_date_moves_no_estimate():
    """The paper's trends in duration count time from 1987, and its estimates depend on that."""
    frames = list(fertjax.simulate("spacing", women=2000, surveys=[2000, 2015]))
    dates = frames[0].filter(regex="^(v008|v011|b3_)").columns
    later = [frame.assign(v007=frame["v007"] + 10, **(frame[dates] + 120)) for frame in frames]
    now, then = (with_warnings(fertjax.period, frame)[0] for frame in (frames, later))
    assert "left out" not in now.coefficients["status"].tolist()
    columns = ["padtfr", "padtfr_se", "median_closed", "B30", "b60_60"]
    np.testing.assert_allclose(now.indicators[columns], then.indicators[columns], rtol=1e-3)


def test_the_authors_midpoints_tilt_the_trend(two_surveys):
    results = [
        with_warnings(fertjax.period, two_surveys, **{name: True})[0] for name in ("paper_model", "paper")
    ]
    assert all(result.run["settings"]["paper_model"] for result in results)
    slopes = [plain.by_our_names(result.coefficients, "later") for result in results]
    assert slopes[1].loc["t x parity 2", "coefficient"] < slopes[0].loc["t x parity 2", "coefficient"]


def test_padtfr_lies_near_ordinary_total_fertility_in_the_reference_files(reference_data):
    names = ("ZZIR62FL_subset.dta", "cofertx.dta", "AWIR70.csv.gz", "EMIR70.csv.gz")
    result, messages = with_warnings(fertjax.period, [reference_data / "surveys" / name for name in names])
    rows = result.indicators.query("extrapolated == 0")
    assert rows["period_start"].tolist() == [2010, 1970, 2010, 2005, 2010]
    assert (rows["padtfr"] / rows["survey_tfr"] - 1).abs().max() < 0.15
    assert messages.count("it has one survey") == 4


def test_padtfr_runs_ahead_of_a_fall_as_far_as_it_truly_does():
    series = fertjax.simulate("curtailment", women=20_000, surveys=[1995, 2005], truth_women=300_000)
    row = with_warnings(fertjax.period, series)[0].indicators.set_index("period_start").loc[1990]
    true = series.truth["periods"].query("residence == 'all' and start == 1990").iloc[0]
    assert row["padtfr"] - row["survey_tfr"] == pytest.approx(true["padtfr"] - true["tfr"], abs=0.1)
    assert true["tfr"] - true["padtfr"] > 0.1


def test_intervals_and_probabilities_are_coherent(two_survey_result):
    for name in list(PUBLISHED)[:3]:
        table = getattr(two_survey_result, name)
        for column in (heading[:-3] for heading in table if heading.endswith("_se")):
            known = table.dropna(subset=f"{column}_se")
            assert len(known) > 0.85 * len(table)
            assert known[column].between(known[f"{column}_lo"], known[f"{column}_hi"]).all()
    # These few women have too few births of high order for a class, so it comes from the example.
    example, _ = with_warnings(fertjax.period, "example:histories")
    (row,) = example.pathways.to_dict("records")
    assert row["p_curtailment"] + row["p_mixed"] + row["p_limiting"] + row["p_unclassified"] == pytest.approx(
        1
    )
    assert (
        0.3
        < row["p_pathway"]
        <= min(row[f"p_{row['stopping']}"], row[f"p_postponement_{row['postponement']}"])
    )
    last = example.indicators.iloc[-1]
    assert [row["tfr_lo"], row["tfr_hi"]] == pytest.approx([last["padtfr_lo"], last["padtfr_hi"]], rel=0.02)
    periods = two_survey_result.indicators.set_index("period_start")["extrapolated"].to_dict()
    assert periods == {1975: 1, 1980: 1, 1985: 1, 1990: 0, 1995: 0, 2000: 1, 2005: 0}


def test_groups_are_populations_and_a_small_one_fails_alone(two_surveys, two_survey_result):
    result, messages = with_warnings(
        fertjax.period, [*two_surveys, dhs_frame().head(30)], by="residence", seed=1
    )
    table = result.pathways.set_index("population")
    assert table.index.tolist() == ["XA urban", "XA rural", "ZZ urban", "ZZ rural"]
    assert table["status"].str.startswith("too few births").tolist() == [False, False, True, True]
    assert "ZZ rural: too few births" in messages and table["p_pathway"].iloc[2:].isna().all()
    assert table.loc["XA urban", "tfr"] < table.loc["XA rural", "tfr"]
    urban, _ = with_warnings(fertjax.period, two_surveys, where="residence=urban")
    assert urban.pathways["tfr"][0] == pytest.approx(table.loc["XA urban", "tfr"])


def test_refitting_centres_the_residuals_and_regions_follow_dhs_codes(two_surveys):
    first, second = (replace(survey, synthetic=False) for survey in two_surveys)
    copies = [("KE", [first, second]), ("NI", [second]), ("XX", [first])]
    surveys = [
        replace(survey, country=code, survey=f"{code}{survey.year}")
        for code, some in copies
        for survey in some
    ]
    outside = pd.DataFrame({"population": ["KE"], "period_start": [2005], "un_tfr": [4.5]})
    result, messages = with_warnings(fertjax.period, surveys, refit=True, un_tfr=outside)
    assert result.pathways[["resid_long", "resid_short"]].sum().tolist() == pytest.approx([0, 0], abs=1e-12)
    assert result.pathways["world_region"].fillna("").tolist() == ["Sub-Saharan Africa"] * 2 + [""]
    assert result.indicators.dropna(subset="un_tfr")[outside.columns].to_numpy().tolist() == [
        ["KE", 2005, 4.5]
    ]
    assert "no un_tfr for 14 of the 15 periods" in messages


def test_impossible_dates_are_counted():
    frame = fertjax.simulate("mixed", women=800).survey("XA", 2015)
    mothers = frame.index[frame["v201"] == 2][:7]
    frame.loc[mothers, "b3_01"] = frame.loc[mothers, "v008"] + 5
    result, messages = with_warnings(fertjax.period, frame)
    assert "7 births are left out" in messages and "7 of 800 women, with 14 children" in messages
    assert result.run["warnings"] == messages.split("\n")
    clean, _ = with_warnings(fertjax.period, frame.drop(mothers))
    np.testing.assert_allclose(result.indicators["padtfr"], clean.indicators["padtfr"])


@pytest.mark.filterwarnings("ignore::fertjax.FertjaxWarning")
@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (dhs_frame().filter(regex="^[cv]"), {}, r"no birth histories: its 240 women report \d+ children"),
        (dhs_frame().assign(b3_01=9998), {}, r"\d+ of 240 women, with \d+ children, .* most of the mothers"),
        (births_recode(), {}, "give the individual recode"),
        (dhs_frame().head(40), {}, r"too few births: \d+ first"),
        (dhs_frame(), {"closure": 100}, "--closure takes whole years"),
        (dhs_frame(), {"seed": -1}, "--seed takes"),
        (dhs_frame(), {"by": "parity"}, "--by cannot be parity"),
        (dhs_frame(), {"where": "age=70"}, "no woman meets"),
        ("example:senegal", {}, "give survey files"),
    ],
)
def test_unusable_input_is_refused_with_its_counts(frame, options, message):
    with pytest.raises(fertjax.InputError, match=message):
        fertjax.period(frame, **options)


def test_the_command_writes_every_table_and_a_report(tmp_path, capsys, open_report):
    assert main(["period", "example:histories", "--out", str(tmp_path)]) == 0
    printed = capsys.readouterr().err
    assert (
        "XA, synthetic data" in printed and "Between limiting and curtailment, some postponement" in printed
    )
    for name, columns in PUBLISHED.items():
        table = pd.read_csv(tmp_path / f"{name}.csv")
        assert {"population", *columns.split()} <= set(table) and set(table["provenance"]) == {"synthetic"}
    run = json.loads((tmp_path / "run.json").read_text())
    assert (run["settings"]["closure"], len(run["inputs"]), run["synthetic"]) == (240, 4, True)
    again, written = fertjax.classify(tmp_path).pathways, pd.read_csv(tmp_path / "pathways.csv")
    pd.testing.assert_frame_equal(again.iloc[:, 3:], written[again.columns[3:]], check_dtype=False)
    tab = open_report(tmp_path / "report.html")
    assert (tab.locator(".charts svg").count(), tab.locator("figure img").count()) == (3, 2)
    assert "Between limiting and curtailment, some postponement" in tab.inner_text("body")


def test_figures_draw_the_tables_on_a_users_axes(two_survey_result):
    result, axes = two_survey_result, Figure().subplots(3)
    period_figures.plot_progression(result.indicators_by_parity, axes[0])
    last = result.indicators_by_parity.query("period_start == 2005 and parity < 10")
    np.testing.assert_array_equal(axes[0].lines[-1].get_xydata(), last[["parity", "ppr"]])
    assert [line.get_linestyle() == "--" for line in axes[0].lines] == (
        result.indicators["extrapolated"] == 1
    ).tolist()
    period_figures.plot_spacing(result.pathways, axes[1], result.run["lines"]["short"])
    np.testing.assert_array_equal(axes[1].lines[0].get_xydata(), result.pathways[["drop_b30_30", "drop_B30"]])
    period_figures.plot_want_no_more(result.want_no_more.assign(n=49), axes[2])
    assert not axes[2].lines
    assert "Synthetic data" in [text.get_text() for text in axes[0].texts]
