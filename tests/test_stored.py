"""What a released version stored still opens, whole. The files of tests/stored are never regenerated.

The fits and the cohort ratios are of `example:senegal`. The others are of synthetic surveys.
"""

from pathlib import Path

import pandas as pd
import pytest

import fertjax
from fertjax.data.inputs import read_histograms
from fertjax.runtime.contents import runs_in
from fertjax.runtime.provenance import read_run

V1 = Path(__file__).parent / "stored" / "v1"


def assert_holds(table, path, columns=None):
    stored = pd.read_csv(path, usecols=columns)
    pd.testing.assert_frame_equal(table[stored.columns], stored, check_dtype=False, rtol=1e-5)


@pytest.mark.parametrize("name", ["fit", "pooled", "learned"])
def test_a_fit_gives_back_its_summary_and_decomposes(name):
    fit = fertjax.Fit.load(V1 / name)
    assert_holds(fit.summary, V1 / name / "summary.csv")
    assert fit.draws("q2").shape == (3, 4, 250)
    assert list(fertjax.decompose(V1 / name).decomposition.country) == ["SN"]


def test_a_pooled_fit_keeps_its_hyperparameters_and_predicts():
    fit = fertjax.Fit.load(V1 / "pooled")
    assert_holds(fit.hyperparameters, V1 / "pooled" / "hyperparameters.csv", ["name", "mean", "sd", "rhat"])
    earlier, later = fit.predict(pd.DataFrame({"cohort": [1940, 1970]})).lam
    assert earlier > later


def test_a_table_of_histograms():
    stored = pd.read_csv(V1 / "histograms.csv")
    assert read_histograms(V1 / "histograms.csv").n == pytest.approx(stored.groupby("survey")["count"].sum())


def test_period_tables_classify_as_they_did():
    columns = ["population", "stopping", "postponement", "spacing"]
    assert read_run(V1 / "period")["command"] == "period"
    assert_holds(fertjax.classify(V1 / "period").pathways, V1 / "period" / "pathways.csv", columns)


def test_cohort_ratios_give_the_same_decline():
    assert read_run(V1 / "cohort")["command"] == "cohort"
    columns = ["population", "pattern", "onset_cohort", "decline"]
    assert_holds(fertjax.cohort(V1 / "cohort" / "ppr.csv").patterns, V1 / "cohort" / "patterns.csv", columns)


def test_a_simulations_record_serves_as_its_scenario():
    small = {"women": 100, "surveys": 1}
    again, named = (
        fertjax.simulate(one, **small) for one in (V1 / "simulation" / "simulation.json", "mixed")
    )
    assert fertjax.tabulate(again, ages="15-49").equals(fertjax.tabulate(named, ages="15-49"))


def test_a_folder_that_two_commands_shared_knows_whose_each_file_is():
    fit = fertjax.Fit.load(V1 / "shared")
    assert fit.run["command"] == "fit"
    assert_holds(fit.summary, V1 / "shared" / "summary.csv")
    assert [(run.command, len(run.files)) for run in runs_in(V1 / "shared")] == [("fit", 2), ("decompose", 4)]


def test_a_record_with_moving_targets_and_errors_gives_the_same_women():
    frame = fertjax.simulate(V1 / "realistic" / "simulation.json", women=100, surveys=1).survey("XA", 2015)
    assert frame["v201"].sum() == 203


def test_the_posterior_of_a_users_model():
    posterior = fertjax.Posterior.load(V1 / "sample")
    assert_holds(posterior.summary.rename_axis("name").reset_index(), V1 / "sample" / "parameters.csv")
    assert (posterior.status, posterior.draws["q"].shape) == ("ok", (3, 4, 500))


def test_a_smooth_fit_keeps_its_curves():
    fit = fertjax.Fit.load(V1 / "smooth")
    assert_holds(fit.curves, V1 / "smooth" / "curves.csv")
    assert_holds(fit.hyperparameters, V1 / "smooth" / "hyperparameters.csv", ["name", "mean", "sd", "rhat"])
