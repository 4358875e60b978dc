"""The study from end to end. Every fit has one shape, so that the samplers are compiled once."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from oracle import table_of
from scipy import stats

import fertjax
from fertjax.cli import main
from fertjax.data.examples import example_path
from fertjax.data.inputs import read_histograms
from fertjax.inference.tuned_walk import Length
from fertjax.mixture.settings import Settings
from fertjax.mixture.study import figure_data, paper
from fertjax.report import study_figures
from fertjax.report.study.drawing import FigureWorker
from fertjax.runtime.folders import staged
from fertjax.runtime.processes import WorkerDiedError
from fertjax.runtime.provenance import describe_run
from scripts.make_study313 import study as synthetic_study
from scripts.validation.validate_study import covered_from_prior

pytestmark = pytest.mark.filterwarnings("ignore::fertjax.FertjaxWarning", "error::RuntimeWarning")

FIGURES = [f"figure_{number}" for number in (1, 2, 3, 4, 5, "s1")]
ODD_NAME = '=</svg><script>alert("$x^$")</script>'


@pytest.fixture(scope="module")
def senegal():
    return pd.read_csv(example_path("senegal"), dtype={"parity": str})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The command's results for 50 or so synthetic surveys, one of them oddly named."""
    table, truths = synthetic_study()
    table = table[table.country.isin(["BD", "KK", "UA", "US", "PE", "KE", "EG", "ZW"])].replace(
        "UA2007", ODD_NAME
    )
    table["schooling"] = table.survey.map(truths.set_index("survey").q_ps)
    table["income"] = table.year.astype(str).replace("1996", "not asked")
    path = tmp_path_factory.mktemp("study")
    table.to_csv(path / "input.csv", index=False)
    assert main(["study", str(path / "input.csv"), "--out", str(path / "out"), "--quiet"]) == 0
    return path / "out"


@pytest.fixture(scope="module")
def of_histories():
    return fertjax.study("example:histories")


def test_the_folder_has_the_papers_tables_and_figures_all_marked_synthetic(folder):
    tables = {path.stem: pd.read_csv(path) for path in folder.glob("*.csv")}
    assert list(tables["goodness"])[:5] == ["survey", "model", "chi2", "p", "rejected"]
    for name in ("table_s1", "table_s2"):
        theirs = pd.read_csv(example_path("table-s2").with_name(f"hruschka_{name}.csv"))
        assert list(tables[name]) == [*theirs, "provenance"]
    assert all((table.provenance == "synthetic").all() for table in tables.values() if len(table))
    for name in FIGURES:
        assert len(tables[name])
        assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (folder / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    assert f"'{ODD_NAME}" in set(tables["goodness"].survey)
    assert set(tables["figure_4"].country) == {"US"}
    again = fertjax.decompose(folder)
    np.testing.assert_allclose(again.decomposition.stopping_hi, tables["decomposition"].stopping_hi)


def test_the_true_model_is_kept_and_the_pure_one_mostly_rejected(folder):
    tests = pd.read_csv(folder / "goodness.csv").groupby("model")
    mixture, pure = tests.get_group("mixture"), tests.get_group("gamma_poisson")
    assert not mixture.rejected.any()
    assert max((mixture.p <= 0.05).mean(), (mixture.ppc_p <= 0.05).mean()) <= 0.05
    assert pure.rejected.mean() > 0.5
    compared = pd.read_csv(folder / "crossvalidation.csv")
    assert (compared.elpd_diff[pure.rejected.to_numpy()] > 0).all()
    assert compared.p_loo_gamma_poisson.median() == pytest.approx(2, abs=0.7)


def test_any_numeric_column_is_a_covariate_and_the_rest_is_said_to_be_left_out(folder):
    summary = pd.read_csv(folder / "summary.csv").query("country != 'US'").dropna(subset="schooling")
    found = pd.read_csv(folder / "associations.csv").set_index(["samples", "estimate", "covariate"])
    assert found.r["not US", "q_ps", "schooling"] == pytest.approx(summary.q_ps.corr(summary.schooling))
    left_out = json.loads((folder / "run.json").read_text())["left_out"]
    assert "text" in left_out["The association with income"]
    assert "birth histories" in left_out["The association with birth intervals"]
    assert "alive" in left_out["The comparison of living against live-born children"]


def test_the_report_works_offline_and_keeps_text_as_text(folder, open_report):
    summary, tab = pd.read_csv(folder / "summary.csv"), open_report(folder / "report.html")
    assert tab.locator("h2").all_inner_texts()[:3] == ["Findings", "Each country", "Figures"]
    assert "Synthetic data" in tab.inner_text(".synthetic")
    assert tab.eval_on_selector_all("img", "all => all.map(one => one.naturalWidth > 1000)") == [True] * 6
    surveys = tab.locator("section", has=tab.locator("h2", has_text="Surveys"))
    for _ in range(2):
        surveys.get_by_role("button", name="Stop at a target").click()
    assert surveys.locator("tbody td").first.inner_text() == ODD_NAME
    surveys.locator("input").fill("zw")
    assert surveys.locator("tbody tr:visible").count() == (summary.country == "ZW").sum()
    assert tab.locator(".sketches svg").count() == len(summary)
    tab.fill(".gallery input", "script")
    assert tab.locator(".sketches figure:visible strong").all_inner_texts() == [ODD_NAME]
    assert tab.locator(".sketches figure:visible .bars").bounding_box()["height"] > 50


def test_survey_files_give_the_sensitivity_that_separate_fits_give(of_histories):
    assert list(of_histories.run["left_out"]) == ["The association with wealth"]
    assert {"interval_variance", "share_secondary"} <= set(of_histories.associations.covariate)
    found = of_histories.sensitivity.set_index(["comparison", "quantity"])
    for title, option in {
        "ever-married against all women": {"women": "ever-married"},
        "living against live-born children": {"children": "living"},
    }.items():
        line = stats.linregress(
            of_histories.summary.lam, fertjax.fit("example:histories", **option).summary.lam
        )
        np.testing.assert_allclose(
            found.loc[title, "lam"][["r", "slope"]].astype(float), [line.rvalue, line.slope]
        )


def test_histograms_counted_both_ways_are_paired_by_their_columns(of_histories):
    born, living = (fertjax.tabulate("example:histories", children=way) for way in ("born", "living"))
    result = fertjax.study(pd.concat([living.assign(survey=living.survey + " alive"), born]))
    expected = of_histories.sensitivity_surveys.query(
        "comparison.str.startswith('living') and quantity == 'lam'"
    )
    pairs = result.sensitivity_surveys.query("quantity == 'lam'")
    assert pairs.survey.tolist() == expected.survey.tolist()
    np.testing.assert_allclose(
        pairs[["baseline", "alternative"]], expected[["baseline", "alternative"]], atol=0.06
    )


def test_a_figure_draws_its_table_on_the_callers_axes(of_histories):
    ax, other = Figure().subplots(2)
    study_figures.plot_fit(of_histories.fitted, ax, "XA2015")
    shares = of_histories.fitted.query("survey == 'XA2015'").observed
    assert [bar.get_height() for bar in ax.patches][:8] == shares.head(8).tolist()
    study_figures.plot_history(of_histories.figure_4, other, "lam")
    np.testing.assert_array_equal(other.lines[0].get_ydata(), of_histories.summary.lam)
    assert [text.get_text() for text in other.texts] == ["Synthetic data"]
    with pytest.raises(fertjax.InputError, match="XA1985"):
        study_figures.plot_fit(of_histories.fitted, ax, "XA2016")


def test_a_dead_drawing_process_loses_no_figure(of_histories):
    class Dead:
        def submit(self, *_):
            return self.wait

        def wait(self):
            raise WorkerDiedError

    worker = FigureWorker(Dead())
    tables = dict.fromkeys(FIGURES, pd.DataFrame()) | {"figure_3": of_histories.figure_3}
    worker.start(tables)
    assert worker.finish(tables)["figure_3"].pdf.startswith(b"%PDF")


def test_a_study_of_nothing_trustworthy_says_so_and_leaves_no_old_figure(tmp_path, open_report):
    with staged(tmp_path, "study", describe_run("study", {}, [])) as stage:
        (stage / "figure_2.png").write_text("of an earlier study")
    result = fertjax.study(table_of([[1, 2, 3, 1, 0, 0], [3, 0, 0, 0, 0, 0]]), values="counts")
    result.save(tmp_path)
    assert not list(tmp_path.glob("*.png"))
    assert "2 of 2 fits cannot be trusted" in repr(result)
    assert "--keep-flagged" in open_report(tmp_path / "report.html").inner_text("#section-1")


def test_the_decompositions_intervals_cover_the_truth():
    covered = covered_from_prior(150, seed=0)
    assert all(stats.binomtest(hits, 150, 0.95).pvalue > 0.005 for hits in covered.sum())


def test_the_pure_model_is_rejected_on_the_us_censuses(reference_data):
    """At the paper's 5,000 women a cohort; the whole cohorts leave still less doubt."""
    samples = paper.subsample(read_histograms(reference_data / "histograms" / "us_census.csv"), seed=0)
    assert fertjax.study(samples).goodness.query("model == 'gamma_poisson'").rejected.all()


def test_the_papers_protocol_gives_its_row_for_senegal_1986(senegal):
    result = fertjax.study(senegal.query("survey == 'SN1986'"), paper=True)
    row = result.table_s2.iloc[0]
    assert row.n == 271
    np.testing.assert_allclose(row[["q0", "q_ps"]].astype(float), [0.05, 0.08], atol=0.005)
    np.testing.assert_allclose(row[["lam", "mean_stoppers"]].astype(float), [8.17, 1.02], atol=0.03)
    assert result.agreement_surveys.same_n.all()
    first = result.protocol.query("attempt == 1")
    assert first[["chain", "run", "steps"]].to_numpy().tolist() == [
        [0, "short", 260_000],
        [1, "short", 260_000],
    ]
    assert result.protocol.groupby("chain").passed.last().all()
    assert (result.goodness.classes == 21).all()
    assert 0 < result.duplicates.set_index("quantity").largest_absolute["lam"] < 0.03


@pytest.mark.parametrize("paper", [False, True])
def test_senegal_1993_gives_the_papers_row(reference_data, paper):
    row = fertjax.study(reference_data / "published" / "senegal_1993.csv", paper=paper).table_s2.iloc[0]
    np.testing.assert_allclose(row[["q0", "q_ps"]].astype(float), [0.03, 0.07], atol=0.01)
    np.testing.assert_allclose(row[["lam", "mean_stoppers"]].astype(float), [7.98, 1.56], atol=0.05)


@pytest.mark.parametrize("us", ["US", "United States"])
def test_us_cohorts_and_failed_runs_get_long_runs_and_at_most_two_more(us, senegal, monkeypatch):
    monkeypatch.setattr(paper, "SHORT", Length(1, 2000, 2000))
    monkeypatch.setattr(paper, "LONG", Length(2, 2000, 4000))
    monkeypatch.setattr(paper, "LEAST_ESS", 10_000)
    one = senegal.query("survey == 'SN1986'")
    histograms = read_histograms([one, one.assign(survey="other", country=us)])
    with pytest.warns(fertjax.FertjaxWarning, match="failed the paper's tests"):
        fit, runs = paper.fit_as_published(histograms, Settings.from_options())
    assert runs.query("chain == 1").run.tolist() == ["short", *["long"] * 5]
    assert runs.geweke_z.is_unique
    assert fit.summary.status.str.startswith("failed").all()


def test_united_states_is_treated_as_us_is():
    table = pd.read_csv(example_path("table-s2"), keep_default_na=False)
    # Three US cohorts, so that Figure 4 cannot choose the US for having the most dates.
    table = table.drop(table.index[table.country == "US"][3:])
    for spelling in ("US", "United States"):
        surveys = table.replace({"country": {"US": spelling}})
        correlations = fertjax.decompose(surveys).correlations
        assert correlations.groupby("samples").n.first().to_dict() == {"US": 3, "not US": 301}
        assert figure_data.estimates(surveys).samples.value_counts().to_dict() == {"US": 3, "not US": 301}
        assert set(figure_data.history(surveys).country) == {spelling}


def test_the_cap_draws_women_without_replacement():
    counts = np.array([[3000, 2000, 1, 1], [30.5, 40, 20, 10], [1e5 + 0.5, 3e5, 0, 0]])
    with pytest.warns(fertjax.FertjaxWarning, match="s0, s2"):
        found = paper.subsample(read_histograms(table_of(counts), values="counts"), seed=0).counts
    assert found.sum(axis=1).tolist() == [5000, 100.5, 5000]
    assert (found <= counts).all()
    assert found[2, 0] == pytest.approx(1250, abs=120)


def test_the_callers_precision_changes_nothing_and_nothing_more_is_compiled(of_histories, compilations):
    with jax.enable_x64(True):
        again = fertjax.study("example:histories")
    for name in ("goodness", "crossvalidation", "decomposition", "sensitivity"):
        pd.testing.assert_frame_equal(getattr(again, name), getattr(of_histories, name))
    assert not compilations


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--pair SN1986 SN1899", "SN1899"),
        ("--min-decline -1", "--min-decline"),
        ("--paper --sampler nuts", "its own sampler"),
        ("--targets none", "a target above zero"),
    ],
)
def test_bad_options_are_refused_before_any_sampling(flags, words, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("fertjax.workflows.study.fit_histograms", None)
    assert main(["study", "example:senegal", "--out", str(tmp_path), *flags.split()]) == 2
    assert words in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_each_decline_has_its_share_under_the_other_families(of_histories, tmp_path):
    (decline,) = of_histories.decomposition.to_dict("records")
    for family in ("cmp", "poisson"):
        direct = fertjax.decompose(fertjax.fit("example:histories", family=family)).decomposition.iloc[0]
        for end in ("", "_lo", "_hi"):
            ours = decline[f"independent_symmetric_share_{family}{end}"]
            assert ours == pytest.approx(direct[f"independent_symmetric_share{end}"], abs=0.01)
    again = fertjax.decompose(of_histories.fit, families=True).decomposition
    pd.testing.assert_frame_equal(again, of_histories.decomposition)
    page = (of_histories.save(tmp_path) / "report.html").read_text()
    assert "Independent share, CMP" in page and "Skellefteå" in page
    assert all("no woman has a target" in repr(result) for result in (of_histories, of_histories.fit))


def test_a_covariate_is_not_correlated_with_estimates_that_were_shrunk_towards_it(senegal):
    separate, pooled = (fertjax.study(senegal, **options) for options in ({}, {"covariates": "year"}))
    assert not np.allclose(pooled.summary["lam"], separate.summary["lam"], atol=0.01)
    pd.testing.assert_frame_equal(pooled.associations, separate.associations)
