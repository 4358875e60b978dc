"""The command, its files, its figures and its report."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fertjax import InputError, cohort
from fertjax.cli import main
from fertjax.report import cohort_figures as plots
from fertjax.report.charts import by_population
from fertjax.report.cohort import drawing as cohort_drawing
from fertjax.report.cohort.panels import PopulationSheet
from fertjax.report.style import new_figure, render

pytestmark = pytest.mark.filterwarnings("ignore::fertjax.FertjaxWarning")
TABLES = ("ppr", "contributions", "cohorts", "patterns", "survey_ppr", "projection_check", "outside_check")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cohort")
    (folder / "un.csv").write_text("year,tfr,population\n1965,6.6,XA\n2012,2.6,XA\n")
    flags = ["--where", "residence=urban", "--non-migrants", "--outside", str(folder / "un.csv")]
    assert main(["cohort", "example:histories", "--out", str(folder), *flags, "--mean-age", "28"]) == 0
    return folder


@pytest.fixture(scope="module")
def senegal():
    return cohort("example:senegal")


def test_the_files(folder):
    tables = {name: pd.read_csv(folder / f"{name}.csv") for name in TABLES}
    assert all(set(table.provenance) == {"synthetic"} for table in tables.values())
    assert {"population", "cohort", "parity", "ppr"} < set(tables["ppr"])
    sums = tables["contributions"].groupby(["population", "cohort"])
    assert_allclose(sums.contribution.sum(), sums.tf_change.first(), atol=1e-9, rtol=0)
    assert_allclose(
        sums.tf_change.first(), tables["cohorts"].groupby("population").total_fertility.diff().dropna()
    )
    run = json.loads((folder / "run.json").read_text())
    assert run["synthetic"] and len(run["inputs"]) == 5 and run["settings"]["where"] == ["residence=urban"]


def test_the_report_in_a_browser(folder, open_report):
    tab = open_report(folder / "report.html")
    text = tab.inner_text("body")
    assert "Synthetic data" in text and "XA non-migrant" in text and "left out because" not in text
    assert tab.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 7


def test_odd_names_and_populations_without_a_pattern(senegal, tmp_path):
    name = "=<b>$\\oops$ ../x"
    short = senegal.ppr.query("cohort == 1950").assign(population="one")
    table = pd.concat(
        [senegal.ppr.assign(population=name), short, short.query("parity < 3").assign(population="NA")]
    )
    cohort(table, tmp_path, figures=True)
    page = (tmp_path / "report.html").read_text()
    assert (
        "=&lt;b&gt;" in page and "<b>$" not in page and "too few cohorts" in page and "ratios missing" in page
    )
    assert (tmp_path / "patterns.csv").read_text().splitlines()[1].startswith("'=<b>")
    assert sorted(path.stem for path in tmp_path.glob("*.pdf"))[:3] == [
        "fertility",
        "onset",
        "population_01__b_oops_x",
    ]
    assert cohort(tmp_path / "ppr.csv").patterns.population.tolist() == [name, "one", "NA"]


def test_results_in_an_input_folder_are_not_read_again(senegal, tmp_path):
    senegal.ppr.to_csv(tmp_path / "ratios.csv", index=False)
    first = cohort(tmp_path, tmp_path / "results")
    pd.testing.assert_frame_equal(cohort(tmp_path).survey_ppr, first.survey_ppr)


def test_figures_draw_the_tables_on_any_axes(senegal):
    axes = new_figure().subplots(2, 3).ravel()
    plots.plot_contributions(senegal.contributions, axes[0], relative=False)
    heights = [path.vertices[2, 1] - path.vertices[0, 1] for path in axes[0].collections[0].get_paths()]
    assert_allclose(heights, -senegal.contributions.contribution, atol=1e-12)
    plots.plot_series(senegal.survey_ppr, senegal.ppr, axes[1], parity=5)
    assert_allclose(axes[1].lines[0].get_ydata(), senegal.ppr.query("parity == 5").ppr)
    plots.plot_path(senegal.cohorts, axes[2])
    assert_allclose(axes[2].lines[0].get_ydata(), senegal.cohorts.cv)
    plots.plot_onset(senegal.patterns, axes[3])
    assert_allclose(
        axes[3].lines[0].get_xydata(), np.array(senegal.patterns[["onset_parity", "onset_cv"]], float)
    )
    plots.plot_fertility(senegal.cohorts.assign(provenance="synthetic"), axes[4])
    assert [text.get_text() for text in axes[4].texts] == ["Synthetic data"]
    with pytest.raises(InputError, match="one population"):
        plots.plot_path(pd.concat([senegal.cohorts, senegal.cohorts.assign(population="B")]), axes[5])


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--replicates", "5"], "--replicates takes"),
        (["--span", "nan"], "--span takes"),
        (["--complete-from", "42"], "40 or 45"),
        (["--mean-age", "3"], "--mean-age takes"),
        (["--by", "age"], "cannot take age"),
        (["--by", "caste"], "--by caste needs a column"),
        (["--outside", "example:senegal"], "no column 'total_fertility'"),
        (["nowhere.csv"], "no such file"),
    ],
)
def test_bad_usage_exits_with_2(tmp_path, capsys, flags, words):
    assert main(["cohort", "example:senegal", *flags, "--out", str(tmp_path)]) == 2
    assert words in capsys.readouterr().err and not list(tmp_path.iterdir())


def test_the_manual_runs_and_names_every_column(folder, tmp_path, monkeypatch):
    manual = (Path(__file__).parents[2] / "docs" / "cohort.md").read_text()
    monkeypatch.chdir(tmp_path)
    for code in re.findall(r"```python\n(.*?)```", manual, re.DOTALL):
        exec(code, {})
    for name in TABLES:
        for column in pd.read_csv(folder / f"{name}.csv"):
            assert f"`{re.sub('_(lo|hi)$', '', column)}`" in manual


def test_a_populations_figure_keeps_nothing_of_the_one_before(senegal):
    earlier, later = (
        by_population({name: getattr(result, name) for name in TABLES}, result.patterns.population).popitem()[
            1
        ]
        for result in (cohort("example:gss", replicates=0), senegal)
    )
    sheet = PopulationSheet()
    render(sheet.draw(earlier, earlier), synthetic=True, for_print=False)
    fresh = render(PopulationSheet().draw(later, None), for_print=False)
    assert render(sheet.draw(later, None), for_print=False).png == fresh.png


def test_figures_drawn_in_other_processes_are_the_same(senegal, monkeypatch):
    monkeypatch.setattr(cohort_drawing, "FIGURES_A_PROCESS", 1)
    tables = by_population({name: getattr(senegal, name) for name in TABLES}, ["SN"])["SN"]
    tasks = [cohort_drawing.Task(tables, None, synthetic) for synthetic in (False, True)]
    with cohort_drawing.drawing(tasks, False, 2) as shared, cohort_drawing.drawing(tasks, False, 1) as alone:
        assert alone() == shared()
