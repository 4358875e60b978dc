"""`fertjax fit` in fresh processes: other devices, several processes, a kill, an installed wheel."""

import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

import fertjax
from fertjax.cli import main

ROOT = Path(__file__).parents[2]
LIMIT = 300
posix = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's process controls")


def start(*arguments, **environment):
    command = [sys.executable, "-m", "fertjax", "fit", *map(str, arguments)]
    return subprocess.Popen(command, env=os.environ | environment, stderr=subprocess.PIPE, text=True)


def finish(process):
    try:
        errors = process.communicate(timeout=LIMIT)[1]
    finally:
        process.kill()
    return process.returncode, errors


def python(code, **options):
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, timeout=LIMIT, **options
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def wait_for_a_checkpoint(process, folder, name="piece-0-0.npz"):
    deadline = time.monotonic() + LIMIT
    while not list(folder.glob(f".checkpoints/*/{name}")):
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.01)


def summary(folder):
    return (folder / "summary.csv").read_text()


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    """The results of one process on one device. It also warms the cache for the others."""
    folders = {name: tmp_path_factory.mktemp(name) for name in ("gss", "study313")}
    for name, folder in folders.items():
        assert finish(start(f"example:{name}", "--out", folder))[0] == 0
    return folders


def test_help_and_import_need_no_jax():
    code = "import sys, contextlib, fertjax.cli\nwith contextlib.suppress(SystemExit): fertjax.cli.main({})\n"
    for arguments in (["--help"], ["fit", "--help"]):
        printed = python(code.format(arguments) + "print(sys.modules.keys() & {'jax', 'pandas'})")
        assert printed.startswith("usage: fertjax")
        assert printed.endswith("set()\n")


def test_the_command_writes_what_the_function_returns(plain):
    written = pd.read_csv(plain["gss"] / "summary.csv")
    assert list(written.q_ps) == pytest.approx(list(fertjax.fit("example:gss").summary.q_ps), rel=1e-12)
    run = json.loads((plain["gss"] / "run.json").read_text())
    assert run.keys() >= {"format_version", "settings", "seed", "versions", "devices", "inputs", "timings"}


@posix
def test_a_second_process_compiles_nothing_on_one_core_after_its_caller_used_jax(plain, tmp_path):
    code = f"""
import os, sys
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
import jax, fertjax
jax.config.update("jax_enable_x64", True)
jax.numpy.ones(3).sum()
events = []
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))
fertjax.fit("example:gss", {str(tmp_path)!r})
print(events, sys.modules.keys() & {{"blackjax", "optax", "arviz", "matplotlib"}}, jax.config.jax_enable_x64)
"""
    assert python(code) == "[] set() True\n"
    assert summary(tmp_path) == summary(plain["gss"])


def test_three_devices_agree_with_one_with_no_writable_home(plain, tmp_path):
    # A file in the way bars the folder even to root, who ignores permissions.
    (tmp_path / "home").touch()
    home = {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": str(tmp_path / "home" / ".cache")}
    process = start(
        "example:gss", "--out", tmp_path, XLA_FLAGS="--xla_force_host_platform_device_count=3", **home
    )
    assert finish(process)[0] == 0
    assert len(json.loads((tmp_path / "run.json").read_text())["devices"]) == 3
    # Sharded programs may draw other random numbers.
    one, three = (pd.read_csv(folder / "summary.csv") for folder in (plain["gss"], tmp_path))
    assert (three.status == "ok").all()
    for name in ("q0", "q_ps", "lam"):
        assert ((three[name] - one[name]).abs() < 0.2 * one[f"{name}_sd"]).all()


def test_a_killed_run_resumes_within_a_small_memory_to_the_same_result(plain, tmp_path):
    arguments = ("example:study313", "--out", tmp_path, "--memory", 0.01)
    process = start(*arguments)
    wait_for_a_checkpoint(process, tmp_path)
    process.kill()
    finish(process)
    assert not (tmp_path / "summary.csv").exists()
    assert finish(start(*arguments))[0] == 0
    pieces = json.loads((tmp_path / "run.json").read_text())["pieces"]
    assert 1 <= pieces["resumed"] < pieces["total"]
    assert summary(tmp_path) == summary(plain["study313"])
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "fit.svg",
        "index.html",
        "posterior.nc",
        "run.json",
        "summary.csv",
    ]


def test_a_checkpoint_of_other_settings_is_not_used(plain, tmp_path, monkeypatch):
    monkeypatch.setattr("fertjax.workflows.fit.forget", lambda _: None)
    resumed = [
        fertjax.fit("example:gss", tmp_path, memory=0.002, seed=seed).run["pieces"] for seed in (0, 1, 0)
    ]
    assert [record["resumed"] for record in resumed] == [0, 0, resumed[0]["total"]]


def start_pair(*arguments):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    return [
        start(*arguments, "--coordinator", address, "--processes", 2, "--process-id", rank) for rank in (0, 1)
    ]


@posix
def test_two_processes_give_the_result_of_one(plain, tmp_path):
    outcomes = [
        finish(process) for process in start_pair("example:gss", "--out", tmp_path, "--memory", 0.003)
    ]
    assert [status for status, _ in outcomes] == [0, 0], outcomes
    assert json.loads((tmp_path / "run.json").read_text())["processes"] == 2
    assert summary(tmp_path) == summary(plain["gss"])


@posix
@pytest.mark.parametrize("victim", [0, 1])
def test_the_death_of_one_process_ends_the_other_with_an_error(plain, tmp_path, victim):
    pair = start_pair("example:study313", "--out", tmp_path, "--memory", 0.005)
    try:
        wait_for_a_checkpoint(pair[0], tmp_path, "piece-1-0.npz")
    finally:
        pair[victim].kill()
        outcomes = [finish(process) for process in pair]
    status, errors = outcomes[1 - victim]
    assert status != 0
    assert "another process" in errors or "distributed service" in errors
    assert not (tmp_path / "summary.csv").exists()


def test_the_wheel_runs_the_main_job_outside_the_checkout(plain, tmp_path):
    from hatchling.builders.wheel import WheelBuilder

    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path))
    python(f"import zipfile; zipfile.ZipFile({wheel!r}).extractall('site')", cwd=tmp_path)
    code = "import sys; sys.path.insert(0, 'site'); import fertjax.cli; print(fertjax.__file__)\n"
    printed = python(
        code + "sys.exit(fertjax.cli.main(['fit', 'example:gss', '--out', 'out']))", cwd=tmp_path
    )
    assert Path(tmp_path, printed.strip()).is_relative_to(tmp_path / "site")
    assert summary(tmp_path / "out") == summary(plain["gss"])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("survey,parity,count\na,0,5\na,1,-2\n", [], "bad.csv"),
        ("survey,parity,count\na,0,5\n", ["--prior", "lam=gama(1,1)"], "lam takes gamma(shape,rate)"),
        ("survey,parity,count\na,0,5\n", ["--processes", "2", "--process-id", "2"], "--process-id"),
    ],
)
def test_bad_input_gives_status_2_and_no_results(tmp_path, capsys, text, options, message):
    (tmp_path / "bad.csv").write_text(text)
    assert main(["fit", str(tmp_path / "bad.csv"), "--out", str(tmp_path / "out"), *options]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
