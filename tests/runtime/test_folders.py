"""A folder of results loses nothing: no input, no file of the user's, and no earlier run."""

import errno
import json
import os
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fertjax
from fertjax import FertjaxWarning, InputError
from fertjax.cli import main
from fertjax.data.examples import example_path
from fertjax.runtime.contents import OUTPUTS
from fertjax.runtime.folders import staged
from fertjax.runtime.provenance import describe_run
from scripts.validation.faults import checksums, is_whole

V1 = Path(__file__).parents[1] / "stored" / "v1"
SENEGAL = Path(example_path("example:senegal"))


def tree(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def write(folder, command, text, names=None, inputs=()):
    """Save a run of a command, whose every file holds `text`."""
    record = describe_run(command, {"text": text}, []) | {"inputs": [{"name": str(one)} for one in inputs]}
    with staged(folder, command, record) as stage:
        for name in names or OUTPUTS[command].always:
            (stage / name).write_text(text)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    assert main(["study", "example:senegal", "--out", str(folder), "--quiet"]) == 0
    return folder


@pytest.mark.parametrize(
    ("command", "name"), [("cohort", "cohorts.csv"), ("fit", "summary.csv"), ("decompose", "regions.csv")]
)
@pytest.mark.parametrize("spelling", ["d/{}", "d/../d/{}", "link.csv", "d", ".", "d/*.csv", "**/*.csv"])
def test_an_input_is_not_overwritten(command, name, spelling, tmp_path, monkeypatch, capsys):
    if command == "decompose" and "{}" not in spelling:
        spelling = "link.csv"  # It takes one table, and searches no folder for it.
    monkeypatch.chdir(tmp_path)
    Path("d").mkdir()
    shutil.copy(SENEGAL, Path("d", name))
    if spelling == "link.csv":
        Path(spelling).symlink_to(Path("d", name))
    assert main([command, spelling.format(name), "--out", "d"]) == 2
    # Nothing was read, so this is the only message.
    assert capsys.readouterr().err.startswith(f"fertjax: error: d/{name}: it is an input")
    assert tree(tmp_path / "d") == {name: SENEGAL.read_bytes()}


def test_nor_is_one_given_by_an_option_a_generator_or_before_save(tmp_path):
    shutil.copy(SENEGAL, tmp_path / "ppr.csv")
    result = fertjax.cohort(tmp_path / "ppr.csv")
    for call in (
        lambda: fertjax.cohort("example:gss", tmp_path, outside=tmp_path / "ppr.csv"),
        lambda: fertjax.cohort(tmp_path.glob("*.csv"), tmp_path),
        lambda: result.save(tmp_path),
    ):
        with pytest.raises(InputError, match=r"ppr\.csv: it is an input"):
            call()
    assert os.listdir(tmp_path) == ["ppr.csv"]  # noqa: PTH208
    assert fertjax.cohort(tmp_path.glob("*.csv"), tmp_path / "out").patterns.equals(result.patterns)


def test_the_users_report_record_and_checkpoints_are_kept(study, tmp_path):
    own = {"report.html": b"mine", "run.json": b'{"my": 1}', ".checkpoints/model/weights.npz": b"hours"}
    for name, content in own.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(content)
    with pytest.warns(FertjaxWarning, match="moved report.html, run.json, which no run"):
        fertjax.study("example:senegal", tmp_path, memory=0.001)
    assert tree(tmp_path / "earlier-results") == {
        "1-other/report.html": b"mine",
        "1-other/run.json": b'{"my": 1}',
    }
    assert tree(tmp_path / ".checkpoints") == {"model/weights.npz": b"hours"}
    assert is_whole(tmp_path)


def test_cohort_leaves_a_study_usable_and_a_fit_then_moves_it_whole(study, tmp_path):
    shutil.copytree(study, tmp_path, dirs_exist_ok=True)
    with pytest.warns(FertjaxWarning, match="moved index.html, report.html, run.json of an earlier `study`"):
        fertjax.cohort("example:gss", tmp_path)
    shutil.move(tmp_path / "earlier-results", tmp_path / "aside")
    assert fertjax.Fit.load(tmp_path).run["command"] == "study"
    shutil.move(tmp_path / "aside", tmp_path / "earlier-results")
    assert (tmp_path / "goodness.csv").read_bytes() == (study / "goodness.csv").read_bytes()
    cohort = json.loads((tmp_path / "run.json").read_text())["files"]
    with pytest.warns(FertjaxWarning) as caught:
        fertjax.fit("example:gss", tmp_path)
    assert any("stale results of an earlier `study`" in str(warning.message) for warning in caught)
    assert tree(tmp_path / "earlier-results" / "1-study") == tree(study)
    assert checksums(tmp_path).keys() == {*cohort, "fit.svg", "summary.csv", "posterior.nc", "run.json"}


def test_a_studys_fit_can_be_saved_back_and_the_study_stays(study, tmp_path):
    shutil.copytree(study, tmp_path, dirs_exist_ok=True)
    fertjax.Fit.load(tmp_path).save(tmp_path)
    assert tree(tmp_path).keys() == tree(study).keys()


def test_figures_of_an_earlier_run_do_not_stand_beside_a_later_one(tmp_path):
    fertjax.cohort("example:senegal", tmp_path, figures=True)
    earlier = tree(tmp_path)
    assert sorted(OUTPUTS["cohort"].among(earlier)) == sorted(earlier.keys() - {"run.json"})
    with pytest.warns(FertjaxWarning, match="stale results"):
        fertjax.cohort("example:gss", tmp_path)
    assert is_whole(tmp_path)
    assert not list(tmp_path.glob("*.png"))
    assert tree(tmp_path / "earlier-results" / "1-cohort") == earlier


def test_a_plain_rerun_replaces_its_files_in_silence_unless_one_was_edited(tmp_path):
    with warnings.catch_warnings(action="error"):
        for text in ("first", "second"):
            write(tmp_path, "fit", text)
    assert sorted(tree(tmp_path)) == ["index.html", "posterior.nc", "run.json", "summary.csv"]
    (tmp_path / "summary.csv").write_text("with my notes")
    with pytest.warns(FertjaxWarning, match="1-fit"):
        write(tmp_path, "fit", "third")
    assert (tmp_path / "earlier-results/1-fit/summary.csv").read_text() == "with my notes"
    (tmp_path / "run.json").write_text(
        (tmp_path / "run.json").read_text().replace("{", '{"note": "mine",', 1)
    )
    with pytest.warns(FertjaxWarning, match="2-fit"):
        write(tmp_path, "fit", "fourth")
    assert "mine" in (tmp_path / "earlier-results/2-fit/run.json").read_text()


def test_a_table_that_is_saved_over_a_result_is_an_input_again(tmp_path):
    write(tmp_path, "cohort", "a result")
    shutil.copy(SENEGAL, tmp_path / "cohorts.csv")
    with pytest.warns(FertjaxWarning, match="passed over"):
        assert fertjax.tabulate(tmp_path).survey.nunique() == 9


def test_a_new_simulation_says_whose_results_it_has_outdated(tmp_path):
    small = {"women": 100, "truth_women": 10_000, "surveys": [2000]}
    fertjax.simulate("stopping", tmp_path, **small)
    write(tmp_path, "cohort", "of stopping", inputs=[tmp_path / "XAIR2000.dta"])
    with pytest.warns(FertjaxWarning, match="results of `cohort` here were made from files that this run"):
        fertjax.simulate("spacing", tmp_path, **small)


@pytest.mark.filterwarnings("ignore::fertjax.FertjaxWarning")
def test_what_was_made_from_a_replaced_result_is_stale_too(tmp_path):
    write(tmp_path, "fit", "old")
    write(tmp_path, "decompose", "of the old", inputs=[tmp_path / "summary.csv"])
    write(tmp_path, "families", "unrelated")
    write(tmp_path, "fit", "new")
    assert {path.read_text() for path in tmp_path.glob("*.csv")} == {"new", "unrelated"}
    assert (tmp_path / "earlier-results/2-decompose/eras.csv").read_text() == "of the old"


def test_classify_in_a_released_folder_of_period_keeps_its_tables_and_its_probabilities(tmp_path):
    shutil.copytree(V1 / "period", tmp_path, dirs_exist_ok=True)
    with pytest.warns(FertjaxWarning, match="moved pathways.csv, run.json of an earlier `period`"):
        first = fertjax.classify(tmp_path, tmp_path)
    assert fertjax.classify(tmp_path, tmp_path).pathways.equals(first.pathways)
    kept = tree(tmp_path / "earlier-results" / "1-period")
    assert tree(V1 / "period").items() <= (tree(tmp_path) | kept).items()


@pytest.mark.filterwarnings("ignore::fertjax.FertjaxWarning")
@pytest.mark.parametrize("released", [False, True])
def test_the_users_tables_beside_a_record_are_still_inputs(released, tmp_path):
    if released:
        for name in ("fit", "cohort"):  # Two runs, of which the released version kept the last record.
            shutil.copytree(V1 / name, tmp_path, dirs_exist_ok=True)
    fertjax.simulate("mixed", tmp_path, surveys=[1990, 2010], women=2000, truth_women=10_000)
    shutil.copy(SENEGAL, tmp_path / "mine.csv")
    runs = [fertjax.cohort(tmp_path, tmp_path, replicates=50) for _ in range(2)]
    shutil.copy(V1 / "cohort" / "ppr.csv", tmp_path / "added_later.csv")
    read = [{Path(one["name"]).name for one in result.run["inputs"]} for result in runs]
    assert read == [{"mine.csv", "XAIR1990.dta", "XAIR2010.dta"}] * 2
    (tmp_path / "mine.csv").unlink()
    assert "added_later.csv" in json.dumps(fertjax.cohort(tmp_path, replicates=50).run["inputs"])


@pytest.mark.parametrize("name", ["eras.csv", "regions.csv", "run.json"])
def test_a_file_that_cannot_be_replaced_changes_none_and_the_results_are_kept(name, tmp_path, monkeypatch):
    write(tmp_path, "decompose", "earlier")
    earlier, rename = tree(tmp_path), Path.rename

    def held_by_excel(source, destination):
        if tmp_path / name in (source, destination):
            raise PermissionError(errno.EACCES, "Permission denied")
        return rename(source, destination)

    monkeypatch.setattr(Path, "rename", held_by_excel)
    with pytest.raises(InputError, match=rf"{name}: it cannot be replaced.*unsaved-results-1"):
        fertjax.decompose("example:table-s2", tmp_path)
    assert is_whole(tmp_path / "unsaved-results-1")
    assert len(pd.read_csv(tmp_path / "unsaved-results-1" / "decomposition.csv")) == 39
    shutil.rmtree(tmp_path / "unsaved-results-1")
    assert (tree(tmp_path), len(os.listdir(tmp_path))) == (earlier, len(earlier))  # noqa: PTH208


def test_a_file_that_the_system_holds_fast(tmp_path, capsys):
    arguments = ["decompose", "example:table-s2", "--out", str(tmp_path)]
    assert main(arguments) == 0
    earlier, held = checksums(tmp_path), tmp_path / "regions.csv"
    if not shutil.which("chattr") or subprocess.run(["chattr", "+i", held], capture_output=True).returncode:
        pytest.skip("this user or file system cannot make a file immutable")
    try:
        assert main([*arguments, "--min-decline", "1"]) == 2
    finally:
        subprocess.run(["chattr", "-i", held], check=True)
    assert f"{held}: it cannot be replaced" in capsys.readouterr().err
    assert checksums(tmp_path) == earlier


KILLED_AMONG_THE_MOVES = """
import os, sys, pathlib, fertjax
rename, made = pathlib.Path.rename, []
def counted(*paths):
    if len(made) == int(sys.argv[2]):
        os.kill(os.getpid(), 9)
    made.append(rename(*paths))
pathlib.Path.rename = counted
fertjax.decompose("example:table-s2", sys.argv[1])
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.parametrize("moves", [0, 3, 7])
def test_the_next_run_takes_back_the_moves_of_a_killed_one(moves, tmp_path):
    write(tmp_path, "decompose", "earlier")
    earlier = tree(tmp_path)
    killed = subprocess.run([sys.executable, "-c", KILLED_AMONG_THE_MOVES, tmp_path, str(moves)])
    assert killed.returncode == -9
    assert len({path.read_text() == "earlier" for path in tmp_path.glob("*.csv")}) == 1
    assert (tmp_path / "run.json").exists() == (moves == 0)
    recover_in(tmp_path)
    assert tree(tmp_path) == earlier


def recover_in(folder):
    with warnings.catch_warnings(action="ignore"), pytest.raises(InputError, match="missing"):
        fertjax.decompose("missing.csv", folder)


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.filterwarnings("ignore::fertjax.FertjaxWarning")
@pytest.mark.parametrize("meanwhile", ["an edit", "a run on another machine", "the journal is lost"])
def test_recovery_loses_nothing_that_came_after_the_kill(meanwhile, tmp_path, monkeypatch):
    write(tmp_path, "decompose", "earlier")
    subprocess.run([sys.executable, "-c", KILLED_AMONG_THE_MOVES, tmp_path, "8"], capture_output=True)
    if meanwhile == "an edit":
        (tmp_path / "decomposition.csv").write_text("later")
    elif meanwhile == "the journal is lost":
        next(tmp_path.glob(".fertjax-*/moves.json")).write_text("")
    else:
        with monkeypatch.context() as patch:
            patch.setattr("fertjax.runtime.scratch.PREFIX", ".fertjax-elsewhere-")
            write(tmp_path, "decompose", "later")
    later = (tmp_path / "decomposition.csv").read_text()
    recover_in(tmp_path)
    assert (tmp_path / "decomposition.csv").read_text() == later
    assert list(tree(tmp_path).values()).count(b"earlier") == 4
    assert not list(tmp_path.glob(".fertjax-*"))


@pytest.mark.parametrize(
    ("out", "message"),
    [
        ("~nouser/x", "no such user"),
        ("x" * 300, "at most 255 bytes"),
        ("new/" + "x" * 300, "at most 255 bytes"),
        ("", "name is empty"),
        ("file/x", "file is no folder"),
        ("taken", "a folder stands where"),
    ],
)
@pytest.mark.parametrize("command", [["fit", "example:gss"], ["simulate", "mixed"]])
def test_a_folder_that_cannot_be_is_refused(command, out, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("file").touch()
    for name in ("summary.csv", "true_ppr.csv"):
        Path("taken", name).mkdir(parents=True)
    assert main([*command, "--out", out]) == 2
    assert message in capsys.readouterr().err
    assert tree(tmp_path) == {"file": b""}


STEPS = st.tuples(
    st.sampled_from(sorted(OUTPUTS.keys() - {"simulate"})),
    st.sampled_from([None, "summary.csv", "report.html", "indicators.csv", "run.json", "notes.txt"]),
)


@pytest.mark.filterwarnings("ignore::fertjax.FertjaxWarning")
@settings(max_examples=40)
@given(st.lists(STEPS, min_size=2, max_size=6))
def test_no_series_of_runs_and_edits_loses_a_file_or_a_commands_last_results(tmp_path_factory, steps):
    folder, wanted = tmp_path_factory.mktemp("series"), {}
    for number, (command, edited) in enumerate(steps):
        write(folder, command, f"run {number}")
        assert {(folder / name).read_text() for name in OUTPUTS[command].always} == {f"run {number}"}
        wanted[command] = dict.fromkeys(OUTPUTS[command].always, f"run {number}")
        if edited:
            for files in wanted.values():  # The user may overwrite whatever she likes.
                files.pop(edited, None)
            (folder / edited).write_text(f"edit {number}")
            wanted[number] = {edited: f"edit {number}"}
        found = {(Path(name).name, content.decode()) for name, content in tree(folder).items()}
        assert {pair for files in wanted.values() for pair in files.items()} <= found
