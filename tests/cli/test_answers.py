"""Each command and each result tells its answer."""

import re
import shlex
import xml.etree.ElementTree as ET
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fertjax
from fertjax.cli import main
from fertjax.cli.parser import COMMANDS, build_parser
from fertjax.mixture.families import FAMILIES
from fertjax.mixture.fitted_shares import fitted_shares
from fertjax.report.sweep.answer import by_decline

pytestmark = pytest.mark.filterwarnings("ignore::fertjax.FertjaxWarning")
MARKUP = "<b>$x$ & \x07</b>"


@pytest.fixture(scope="module")
def fit():
    return fertjax.fit("example:senegal")


@pytest.fixture(scope="module")
def senegal():
    return fertjax.tabulate("example:senegal")


@pytest.mark.parametrize("name", COMMANDS)
def test_help_shows_a_valid_example_and_the_everyday_options_first(name, capsys):
    with pytest.raises(SystemExit):
        main([name, "--help"])
    text = capsys.readouterr().out
    _, *example = shlex.split(re.search(r"example:\n  (.*)", text)[1])
    arguments = build_parser().parse_args([*example, "--quiet", "--verbose", "--seed", "1"])
    assert (example[0], arguments.quiet) == (name, True)
    assert re.findall(r"^(\w[\w ]*):$", text, re.MULTILINE)[:3] == [
        "example",
        "positional arguments",
        "everyday options",
    ]
    assert re.findall(r"^  (--[\w-]+)", text, re.MULTILINE)[0] == "--out"


def test_fit_prints_intervals_and_draws_the_histograms(fit, tmp_path, capsys):
    assert main(["fit", "example:senegal", "--out", str(tmp_path)]) == 0
    printed, first = capsys.readouterr().err, fit.summary.iloc[0]
    assert f"{first.q_ps:.0%} ({first.q_ps_lo:.0%} to {first.q_ps_hi:.0%})" in printed
    assert f"Open {tmp_path / 'fit.svg'}" in printed
    assert "Senegal, SN1986" in "".join(ET.parse(tmp_path / "fit.svg").getroot().itertext())


def test_the_fitted_shares_are_the_papers_equation(fit):
    q0, q_ps, lam, theta = (fit.draws(name)[0].ravel()[:, None] for name in ("q0", "q_ps", "lam", "theta"))
    expected = (1 - q0 - q_ps) * stats.nbinom.pmf(np.arange(12), theta, theta / (theta + lam))
    expected[:, :6] += np.hstack([q0, *(q_ps * fit.draws(f"q{k}")[0].reshape(-1, 1) for k in range(1, 6))])
    found = fitted_shares(fit.histograms, fit.posterior, FAMILIES["negbin"], [0])
    np.testing.assert_allclose(found["mixture"][:12], expected.mean(axis=0), atol=0.002)
    assert found["observed"][0] == 14 / 271


def test_grouped_and_open_classes_are_drawn_whole_and_names_stay_text(tmp_path):
    classes = ["0", "1", "2", "3", "4", "5", "6-7", "8", "9", "10+"]
    table = pd.DataFrame(
        {"survey": MARKUP, "parity": classes, "count": [9, 8, 20, 30, 40, 50, 90, 30, 20, 40]}
    )
    result = fertjax.fit(table, tmp_path)
    found = fitted_shares(result.histograms, result.posterior, FAMILIES["negbin"], [0])
    assert found["parity"].tolist() == classes
    assert found["mixture"].sum() == pytest.approx(1)
    assert "<b>$x$ &" in "".join(ET.parse(tmp_path / "fit.svg").getroot().itertext())
    assert "&lt;b&gt;$x$ &amp;" in result._repr_html_()


def test_cohort_tells_the_fall_by_name_and_keeps_the_code_in_its_tables(tmp_path, capsys):
    assert main(["cohort", "example:senegal", "--out", str(tmp_path), "--figures"]) == 0
    row = pd.read_csv(tmp_path / "patterns.csv").iloc[0]
    assert row.population == "SN"
    assert (tmp_path / "population_01_SN.png").exists()
    told = f"Senegal: from {row.onset_fertility:.1f} to {row.end_fertility:.1f} children per woman"
    assert told in capsys.readouterr().err
    assert told in (tmp_path / "report.html").read_text("utf-8")


def test_cohort_says_which_figures_are_projections_and_of_whom(reference_data):
    colombia = repr(fertjax.cohort(reference_data / "surveys" / "cofertx.dta", replicates=0))
    assert "born in 1944 (a projection" in " ".join(colombia.split())
    assert "born in 1929 (a projection" not in " ".join(colombia.split())
    married = fertjax.tabulate("example:senegal").assign(universe="ever-married")
    assert "among ever-married women" in " ".join(repr(fertjax.cohort(married, replicates=0)).split())


def test_warnings_name_the_country(senegal):
    with pytest.warns(fertjax.FertjaxWarning, match="no pattern for Senegal"):
        fertjax.cohort(senegal.query("year == 1986"), replicates=0)


@pytest.mark.slow
def test_a_sweep_and_a_study_name_their_places(tmp_path):
    sweep = fertjax.sweep(["example:senegal", "example:gss"], tmp_path, priors=["lam=gamma(3|6,0.5)"])
    shares = sweep.decomposition.query("country == 'US'")["independent_symmetric_share"]
    assert repr(sweep).startswith("Sweep of 2 priors over 23 surveys: Senegal, United States\n")
    assert f"from {shares.min():.0%} to {shares.max():.0%}: United States" in repr(sweep)
    assert ">Senegal<" in (tmp_path / "report.html").read_text(encoding="utf-8")
    fertjax.study("example:senegal", tmp_path / "study")
    assert "From Senegal (SN1986) to" in (tmp_path / "study" / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_warning_that_two_methods_share_is_given_once(reference_data):
    warnings = fertjax.compare(reference_data / "surveys" / "cofertx.dta").run["warnings"]
    (message,) = [one for one in warnings if "without clusters" in one and "period" in one]
    assert message.startswith("period and mechanisms methods: ")
    assert not any(one.startswith("mechanisms method:") and "without clusters" in one for one in warnings)


@pytest.mark.slow
def test_a_sweep_of_flagged_surveys_does_not_call_them_robust(senegal):
    few_women = senegal.assign(count=senegal["count"] / 40).query("year in (1986, 2017)")
    assert "No survey could be judged" in repr(fertjax.sweep(few_women, priors=["lam=gamma(6,1)"]))


def test_a_sweeps_declines_keep_their_groups_and_flags_and_lead_with_a_reversal():
    base = pd.DataFrame({"survey": list("abcd"), "country": ["KE", "KE", "KE", "KH"]})
    rows = [
        *(("a", "b", "urban", share, "ok", -1) for share in (0.7, 1.1)),
        *(("c", "d", None, share, status, 1) for share, status in ((0.49, "ok"), (0.52, "flagged"))),
    ]
    columns = ["first_survey", "last_survey", "group", "independent_symmetric_share", "status", "change"]
    table = by_decline(pd.DataFrame(rows, columns=columns).assign(counted=True), base, {})
    assert table[["place", "least", "most", "warning", "is_fall"]].to_numpy().tolist() == [
        ["Kenya to Cambodia", 49, 52, "rests on a flagged fit", False],
        ["Kenya, urban", 70, 110, "", True],
    ]


@pytest.mark.slow
def test_a_study_says_when_it_has_no_decline_or_no_clear_verdict(senegal):
    assert "did not fall by 0.5" in repr(fertjax.study(senegal.query("year in (2015, 2016)")))
    assert "needs trusted surveys of one place at two" in repr(fertjax.study(senegal.query("year == 1986")))
    result = fertjax.study("example:gss")
    others = result.eras.filter(regex="share_(cmp|poisson)$").mean()
    assert "It is unclear whether the decline" in repr(result)
    assert f"{others.min():.0%} to {others.max():.0%} is parity-independent, which reverses" in repr(result)


def test_a_rise_is_not_called_a_decline(fit):
    assert fertjax.decompose(fit, pairs=[("SN2017_weighted", "SN1986")]).headline.startswith("1 of 1 changes")


def test_rates_tells_its_answer_beside_the_table_and_passes_over_dictionaries(reference_data, capsys):
    assert main(["rates", *map(str, (reference_data / "surveys").glob("2002Fem*"))]) == 0
    out, err = capsys.readouterr()
    assert out.startswith("survey,")
    assert re.search(r"United States +US2002 +15-44 +2\.\d\d \(", err)


def test_a_column_of_populations_is_not_taken_for_countries(senegal):
    assert "Canada" in repr(fertjax.cohort(senegal.assign(country="CA"), replicates=0))
    assert "Canada" not in repr(fertjax.cohort(senegal.assign(population="CA"), replicates=0))


@pytest.mark.slow
def test_a_study_does_not_take_spain_for_el_salvador(senegal, tmp_path):
    study = fertjax.study(senegal.assign(country="ES"), tmp_path)
    shown = [repr(study), repr(fertjax.decompose(study.fit)), (tmp_path / "report.html").read_text("utf-8")]
    assert all("ES" in text and "El Salvador" not in text for text in shown)


def test_no_decline_is_said_in_so_many_words(fit):
    assert repr(fertjax.decompose(fit, min_decline=5)) == "Decomposition: there is no decline to split"


def test_a_plot_draws_the_table_and_takes_a_name_or_a_code():
    result = fertjax.cohort("example:senegal", replicates=0)
    for figure in (result.plot(), result.plot("SN"), result.plot("Senegal")):
        np.testing.assert_allclose(
            figure.axes[0].lines[0].get_ydata(), result.cohorts["total_fertility"].dropna()
        )
    assert result.plot()._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(fertjax.InputError, match="choose among Senegal"):
        result.plot("Kenya")


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda: fertjax.fit("example:study313"),
        lambda: fertjax.decompose(fertjax.fit("example:study313")),
        lambda: fertjax.period("example:histories"),
        lambda: fertjax.classify(fertjax.period("example:histories", by="residence")),
        lambda: fertjax.mechanisms("example:histories"),
        lambda: fertjax.compare("example:histories"),
        lambda: fertjax.study("example:histories"),
        lambda: fertjax.families("example:histories", family=["negbin", "poisson"]),
        lambda: fertjax.sweep("example:histories", priors=["lam=gamma(4,0.5)"]),
        lambda: fertjax.simulate("mixed", truth_women=10_000),
    ],
)
def test_each_result_shows_itself_and_says_that_its_data_is_synthetic(make):
    result = make()
    assert "Synthetic data" in [text.get_text() for text in result.plot().texts]
    assert "synthetic" in repr(result)
    assert "synthetic" in result._repr_html_()


def test_the_index_links_the_files_of_every_standing_run_but_no_empty_table(fit, tmp_path):
    fit.save(tmp_path)
    fertjax.decompose(tmp_path, tmp_path)
    linked = set(re.findall(r'<a href="(.*?)"', (tmp_path / "index.html").read_text("utf-8")))
    present = {path.name for path in tmp_path.iterdir() if path.is_file()}
    assert pd.read_csv(tmp_path / "eras.csv").empty
    assert linked == present - {"index.html", "eras.csv"}


def test_warnings_of_one_kind_are_grouped_unless_verbose(tmp_path, capsys):
    for name in "ABCD":
        (tmp_path / f"{name}.csv").write_text("parity,count\n0,30\n1,300\n2+,400\nunknown,7\n")
    for flags, count in (([], 1), (["--verbose"], 4)):
        assert main(["tabulate", str(tmp_path), *flags]) == 0
        printed = capsys.readouterr().err
        assert (printed.count("fertjax: warning:"), "Likewise for 3 more" in printed) == (count, not flags)


def test_a_table_goes_to_a_file_and_nothing_is_lost(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("t.csv").write_text("mine")
    assert main(["tabulate", "example:senegal", "--out", "t.csv"]) == 0
    assert re.search("Senegal +SN1986 +271", capsys.readouterr().err)
    assert main(["tabulate", "example:senegal"]) == 0
    assert (Path("t.csv").read_text(), Path("t.1.bak").read_text()) == (capsys.readouterr().out, "mine")
    assert main(["tabulate", "t.csv", "--out", "./t.csv"]) == 2
    assert "it is an input" in capsys.readouterr().err


def test_a_reader_picks_one_of_many_populations(senegal, tmp_path, open_report):
    codes = ["SN", "KE", "PE", "CO", "GH", "ML", "BD"]
    table = pd.concat([senegal.assign(country=code, survey=code + senegal["survey"]) for code in codes])
    fertjax.cohort(table, tmp_path, replicates=0)
    tab = open_report(tmp_path / "report.html", width=360)
    tab.select_option(".picker select", "Kenya")
    assert tab.locator(".stories > details:visible > summary").all_inner_texts() == ["Kenya"]
    assert tab.locator(".stories .charts svg:visible").count() == 3
    assert tab.evaluate("document.documentElement.scrollWidth") <= 360
    titles = tab.locator("h2").all_inner_texts()
    assert (titles[0], titles[-1]) == ("Findings", "Left out")
