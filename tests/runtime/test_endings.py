"""Real processes under real signals, closed pipes, full disks, forks and odd locales."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

import fertjax
from fertjax.data.examples import example_path
from scripts.validation.faults import FERTJAX, Trial, checksums, is_whole, write_zips

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="finds processes in /proc")

SENEGAL = Path(example_path("example:senegal"))
NO_CACHE = {"FERTJAX_NO_CACHE": "1"}
PATIENCE = 120
"""Seconds. The fault run of scripts/validation measures how soon a command really stops."""


def python(code, *arguments):
    return [sys.executable, "-c", code, *arguments]


def has_loaded(trial, library):
    return library in Path(f"/proc/{trial.process.pid}/maps").read_text()


def signal_when(trial, condition, number):
    """Send a signal while the condition holds. The process is paused, so that it cannot pass that moment."""
    while True:
        trial.wait_until(condition)
        trial.process.send_signal(signal.SIGSTOP)
        time.sleep(0.02)
        holds = condition()
        if holds:
            trial.process.send_signal(number)
        trial.process.send_signal(signal.SIGCONT)
        if holds:
            return


def has_unpacked(trial):
    return any(name.endswith(".gz") for _, _, names in os.walk(trial.temporary) for name in names)


@pytest.fixture
def earlier(tmp_path):
    """The checksums of some results that are in `out` already."""
    fertjax.decompose("example:table-s2", tmp_path / "out")
    return checksums(tmp_path / "out")


def assert_ended(trial, status, earlier):
    assert trial.finish(PATIENCE) == status, trial.messages
    assert "Traceback" not in trial.messages
    assert checksums(trial.folder / "out") == earlier
    assert trial.litter() == []


def test_ctrl_c_during_the_imports(tmp_path, earlier):
    trial = Trial([*FERTJAX, "fit", "example:gss", "--out", "out"], tmp_path)
    trial.wait_until(lambda: has_loaded(trial, "jaxlib"))
    os.killpg(trial.process.pid, signal.SIGINT)
    assert_ended(trial, 130, earlier)
    assert trial.messages == "fertjax: interrupted\n"


SWALLOWING = """
import gc, os, signal, sys, fertjax, fertjax.cli
from fertjax.workflows import decompose
def in_collector(*_):
    gc.callbacks.remove(in_collector)
    signal.raise_signal(signal.SIGINT)
def say(**_):
    gc.callbacks.append(in_collector)
    gc.collect()
decompose.say_what_was_read = say
"""


@pytest.mark.parametrize("arguments", ["", "sys.argv[1:]"], ids=["program", "call"])
def test_ctrl_c_within_a_garbage_collectors_callback_is_not_lost(arguments, tmp_path, earlier):
    code = f"{SWALLOWING}sys.exit(fertjax.cli.main({arguments}))"
    command = python(code, "decompose", "example:table-s2", "--min-decline", 1, "--out", "out")
    assert_ended(Trial(command, tmp_path), 130, earlier)


def test_an_earlier_success_of_the_same_process_is_not_taken_for_this_ones(tmp_path):
    code = f"""{SWALLOWING}
decompose.say_what_was_read = lambda **_: None
assert fertjax.cli.main() == 0 and signal.getsignal(signal.SIGINT) is signal.default_int_handler
decompose.say_what_was_read = say
fertjax.cli.main()
"""
    assert Trial(python(code, "decompose", "example:table-s2", "--out", "out"), tmp_path).finish() == 130


AMONG_THE_MOVES = """
import pathlib, signal, sys, fertjax.cli
rename, made = pathlib.Path.rename, []
def counted(*paths):
    made.append(rename(*paths))
    if len(made) == 7:
        signal.raise_signal({number})
pathlib.Path.rename = counted
sys.exit(fertjax.cli.main({arguments}))
"""


@pytest.mark.parametrize(
    ("number", "arguments", "status"),
    [(2, "", 130), (15, "", 143), (2, "sys.argv[1:]", 130), (15, "sys.argv[1:]", -15)],
)
def test_a_signal_among_the_last_moves_takes_them_back(number, arguments, status, tmp_path, earlier):
    code = AMONG_THE_MOVES.format(number=number, arguments=arguments)
    command = python(code, "decompose", "example:table-s2", "--min-decline", 1, "--out", "out")
    assert_ended(Trial(command, tmp_path), status, earlier)


WHILE_COMPILING = """
import os, signal, sys, threading, jax._src.compiler as compiler, fertjax.cli
usual = compiler.backend_compile_and_load
def interrupted(backend, module, *more, **options):
    if len(str(module)) > 20_000:
        threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGINT)).start()
    return usual(backend, module, *more, **options)
compiler.backend_compile_and_load = interrupted
"""


@pytest.mark.parametrize("arguments", ["", "sys.argv[1:]"], ids=["program", "call"])
def test_ctrl_c_while_period_compiles_is_no_crash(arguments, tmp_path, earlier):
    code = f"{WHILE_COMPILING}sys.exit(fertjax.cli.main({arguments}))"
    trial = Trial(python(code, "period", "example:histories", "--out", "out"), tmp_path, NO_CACHE)
    assert_ended(trial, 130, earlier)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("jobs", [1, 2])
def test_no_unpacked_survey_is_left(number, jobs, tmp_path):
    trial = Trial([*FERTJAX, "tabulate", write_zips(tmp_path / "zips"), "--jobs", jobs], tmp_path, NO_CACHE)
    signal_when(trial, lambda: has_unpacked(trial), number)
    assert_ended(trial, 128 + number, {})


def test_the_next_run_removes_what_a_killed_one_had_unpacked(tmp_path):
    command = [*FERTJAX, "tabulate", write_zips(tmp_path / "zips")]
    killed = Trial(command, tmp_path, NO_CACHE)
    signal_when(killed, lambda: has_unpacked(killed), signal.SIGKILL)
    assert killed.finish() == -9
    assert killed.litter()
    assert_ended(Trial(command, tmp_path, NO_CACHE), 0, {})


@pytest.mark.parametrize(("number", "status"), [(signal.SIGTERM, 143), (signal.SIGKILL, -9)])
@pytest.mark.parametrize(
    "command", ["study example:gss --out out", "cohort zips --jobs 2 --out out", "tabulate zips --jobs 2"]
)
def test_no_worker_outlives_its_parent(command, number, status, tmp_path):
    write_zips(tmp_path / "zips")
    if command.startswith("study") and len(os.sched_getaffinity(0)) < 2:
        pytest.skip("on one core a study starts no worker")
    trial = Trial([*FERTJAX, *command.split()], tmp_path, NO_CACHE)
    signal_when(trial, lambda: len(trial.processes()) > 1, number)
    assert trial.finish(PATIENCE) == status


def test_a_busy_worker_does_not_outlive_a_killed_parent(tmp_path):
    code = """
from fertjax.runtime.processes import process_pool
with process_pool(1) as pool:
    pool.submit(exec, "open('busy', 'w')\\nwhile True: pass")()
"""
    trial = Trial(python(code), tmp_path)
    trial.wait_until((tmp_path / "busy").exists)
    trial.process.kill()
    assert trial.finish(PATIENCE) == -9


def closed_pipe():
    reading, writing = os.pipe()
    os.close(reading)
    return os.fdopen(writing, "wb")


@pytest.mark.parametrize("broken", [closed_pipe, lambda: Path("/dev/full").open("wb")])  # noqa: SIM115
def test_messages_that_cannot_be_shown_do_not_stop_the_work(broken, tmp_path):
    with broken() as stream:
        command = [*FERTJAX, "cohort", "example:gss", "example:senegal", "--out", "out"]
        assert Trial(command, tmp_path, stdout=stream, stderr=stream).finish() == 0
    assert is_whole(tmp_path / "out")


def test_a_table_that_cannot_be_printed_is_no_success(tmp_path):
    command = [*FERTJAX, "tabulate", "example:senegal"]
    with closed_pipe() as stream:
        assert_ended(Trial(command, tmp_path, stdout=stream), 141, {})
    with Path("/dev/full").open("wb") as stream:
        trial = Trial(command, tmp_path, stdout=stream)
        assert_ended(trial, 2, {})
    assert "error: standard output: the table is cut short: No space left" in trial.messages


ON_A_SMALL_DISK = """
mkdir -p disk && mount -t tmpfs -o size=$0 tmpfs disk && mkdir disk/tmp && cp -r out disk/out || exit 99
TMPDIR=$PWD/disk/tmp "$@"; status=$?
rm -r out tmp && cp -r disk/out disk/tmp . && exit $status
"""


@pytest.mark.parametrize(
    ("size", "command", "message"),
    [
        ("120k", "fit example:senegal --out disk/out", "cannot write the results: No space left"),
        ("600k", "fit example:senegal --out disk/out", "cannot write the results: No space left"),
        ("300k", "fit example:senegal --memory 0.001 --out disk/out", "of draws there: No space left"),
        ("300k", "tabulate zips --jobs 2 --skip-bad", "cannot unpack it: No space left"),
    ],
)
def test_a_full_disk_gives_a_message(size, command, message, tmp_path, earlier):
    isolated = ["unshare", "--map-root-user", "--mount"]
    probe = [*isolated, "mount", "-t", "tmpfs", "tmpfs", tmp_path]
    if not shutil.which("unshare") or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip("this user cannot mount a small disk")
    write_zips(tmp_path / "zips")
    environment = NO_CACHE if "zips" in command else {}
    trial = Trial(
        [*isolated, "sh", "-c", ON_A_SMALL_DISK, size, *FERTJAX, *command.split()], tmp_path, environment
    )
    assert trial.finish() == 2, trial.messages
    assert_ended(trial, 2, earlier)
    assert message in trial.messages


def test_a_posterior_can_be_cut_off_at_any_byte(tmp_path):
    code = """
import resource, sys, fertjax
fit = fertjax.Fit.load(sys.argv[1])
size = (fit.save("out") / "posterior.nc").stat().st_size
for limit in range(3_000, size, size // 40):
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))
    try:
        sys.exit(f"saved within {limit} bytes: {fit.save('out')}")
    except fertjax.InputError as error:
        assert "File too large" in str(error), error
"""
    trial = Trial(python(code, Path(__file__).parents[1] / "stored/v1/pooled"), tmp_path)
    assert (trial.finish(), trial.litter()) == (0, []), trial.messages
    assert is_whole(tmp_path / "out")


ASCII_ONLY = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}


@pytest.mark.parametrize(
    ("encoding", "environment", "is_program"),
    [("latin-1", {}, True), ("utf-8", ASCII_ONLY, True), ("utf-8", ASCII_ONLY, False)],
)
def test_any_name_of_a_file_works_under_any_locale(encoding, environment, is_program, tmp_path):
    table, survey, out = (os.fsdecode(name.encode(encoding)) for name in ("Thiès.csv", "é.dta", "résultats"))
    pd.read_csv(SENEGAL).query("year == 1986")[["parity", "count"]].to_csv(tmp_path / table, index=False)
    next(iter(fertjax.simulate("mixed", surveys=1))).to_stata(tmp_path / survey, write_index=False)
    code = f"import sys, fertjax.cli; sys.exit(fertjax.cli.main({'' if is_program else 'sys.argv[1:]'}))"
    trial = Trial(python(code, "study", table, survey, "--out", out), tmp_path, environment)
    assert trial.finish() == 0, trial.messages
    assert fertjax.Fit.load(tmp_path / out).summary.survey.tolist() == ["Thiès", "XA2015"]
    assert json.loads((tmp_path / out / "run.json").read_bytes())["inputs"][0]["name"].startswith("Thi")


def test_an_argument_with_an_accent_works_under_a_c_locale(tmp_path):
    (tmp_path / "a.csv").write_text(
        "region,0,1,2,3\nThiès,10,20,30,40\nDakar,40,30,20,10\n", encoding="utf-8"
    )
    command = [*FERTJAX, "tabulate", tmp_path / "a.csv", "--where", "region=Thiès"]
    printed = subprocess.run(command, env=os.environ | ASCII_ONLY, capture_output=True, check=True).stdout
    assert (printed.decode().count("\nThiès,"), b"Dakar" in printed) == (4, False)


def test_commands_with_workers_run_in_a_pools_worker(tmp_path):
    write_zips(tmp_path / "zips")
    code = """
import multiprocessing, fertjax
def work():
    study = fertjax.study("example:senegal", "out")
    return len(study.summary), fertjax.tabulate("zips", jobs=2).survey.nunique()
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert pool.apply(work) == (9, 4)
"""
    trial = Trial(python(code), tmp_path)
    assert trial.finish() == 0, trial.messages
    assert is_whole(tmp_path / "out")


@pytest.mark.parametrize(
    "before", ["import fertjax; fertjax.cohort('example:gss')", "jax.numpy.ones(2).sum()"]
)
def test_after_a_fork_jax_is_refused_and_reading_works(before, tmp_path):
    code = f"""
import multiprocessing, jax.numpy
{before}
def work():
    import fertjax
    try:
        fertjax.fit(fertjax.tabulate("example:senegal"))
    except fertjax.InputError as error:
        return str(error)
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert "get_context('spawn')" in pool.apply_async(work).get(60)
"""
    trial = Trial(python(code), tmp_path)
    assert trial.finish() == 0, trial.messages
