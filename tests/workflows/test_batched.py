"""The real model under `vmap`, on one device and on two, against the unbatched path."""

import json
import os
import pickle
import re
import subprocess
import sys
from functools import cache

import batched_cases as cases
import jax
import numpy as np
import pytest

import fertjax
from fertjax.cli import main
from fertjax.inference.device_rows import DeviceRows
from fertjax.inference.meter import Meter
from fertjax.inference.programs import Program
from scripts.benchmarks.sweep import NAMES, gaps

run = cache(cases.run)


@pytest.fixture(scope="module")
def on_two_devices(tmp_path_factory):
    path = tmp_path_factory.mktemp("two") / "results.pickle"
    flags = {"XLA_FLAGS": "--xla_force_host_platform_device_count=2"}
    subprocess.run([sys.executable, cases.__file__, path], env=os.environ | flags, check=True, timeout=1800)
    return pickle.loads(path.read_bytes())


@pytest.fixture(params=[1, 2], ids=["one device", "two devices"])
def both_paths(request):
    """A function from a case's name to its batched results and its unbatched ones."""

    def results(name):
        is_two = request.param == 2
        batched = request.getfixturevalue("on_two_devices")[name] if is_two else run(name, cases.TILE)[0]
        # A pooled fit is one posterior, and takes the first device.
        assert len(batched["run"]["devices"]) == (1 if name == "pooling" else request.param)
        return batched, run(name, 1)[0]

    return results


@pytest.mark.parametrize("name", ["study", "nuts", "rwmh", "paper", "sweep", "pooling"])
def test_the_estimates_are_those_of_the_unbatched_path(name, both_paths):
    batched, plain = (result["summary"] for result in both_paths(name))
    assert list(batched.status) == list(plain.status) == ["ok"] * len(plain)
    assert np.delete(gaps(batched, plain), NAMES.index("theta"), axis=1).max() < 0.25
    np.testing.assert_allclose(batched.theta_median, plain.theta_median, rtol=0.25)
    np.testing.assert_allclose(batched[["q_ps_sd", "lam_sd"]], plain[["q_ps_sd", "lam_sd"]], rtol=0.2)


def test_the_analyses_of_a_study_are_those_of_the_unbatched_path(both_paths):
    batched, plain = both_paths("study")
    for table, columns, tolerance in (
        ("decomposition", ["stopping_share", "independent_share", "independent_symmetric_share_cmp"], 0.02),
        ("fitted", ["mixture", "gamma_poisson", "independent"], 0.002),
        ("fitted", ["mixture_lo", "mixture_hi"], 0.02),
        ("crossvalidation", ["elpd_diff", "p_loo_mixture"], 0.6),
        ("goodness", ["ppc_p"], 0.14),  # Four standard errors of a difference between shares of 400.
    ):
        np.testing.assert_allclose(batched[table][columns], plain[table][columns], atol=tolerance)
    assert list(batched["goodness"].rejected) == list(plain["goodness"].rejected)


def test_families_score_as_on_the_unbatched_path(both_paths):
    batched, plain = (result["families"] for result in both_paths("families"))
    np.testing.assert_allclose(batched.elpd, plain.elpd, atol=0.6)
    assert (batched.status == "ok").all()


def test_a_sweep_reweights_bridges_and_power_scales_as_on_the_unbatched_path(both_paths):
    batched, plain = both_paths("sweep")
    assert set(batched["summary"].method) == {"base", "reweighted", "bridged", "refit"}
    ours, theirs = (one["sensitivity"].query("parameter == 'lam'") for one in (batched, plain))
    np.testing.assert_allclose(ours.likelihood_sensitivity, theirs.likelihood_sensitivity, atol=0.04)
    share = "independent_symmetric_share"
    ours, theirs = (one["decomposition"] for one in (batched, plain))
    np.testing.assert_allclose(ours[share], theirs[share], atol=0.02)
    np.testing.assert_allclose(
        ours[[f"{share}_lo", f"{share}_hi"]], theirs[[f"{share}_lo", f"{share}_hi"]], atol=0.08
    )


@pytest.fixture
def draws_sent(monkeypatch):
    """A list that gets the shape of each array of draws that goes from the host to the device."""
    shapes, start, send = [], Meter.run, DeviceRows.sent

    def run_program(meter, executable, arguments):
        floats = [one for one in arguments if isinstance(one, np.ndarray) and one.dtype.kind == "f"]
        shapes.extend(one.shape for one in floats if one.shape[-1] in (500, 2000, 2048))
        return start(meter, executable, arguments)

    monkeypatch.setattr(Meter, "run", run_program)
    monkeypatch.setattr(
        DeviceRows, "sent", lambda array, where: shapes.append(array.shape) or send(array, where)
    )
    return shapes


@pytest.mark.parametrize("name", ["study", "nuts", "paper", "sweep", "families", "pooling"])
def test_no_draw_goes_back_to_the_device(name, draws_sent):
    cases.run(name, cases.TILE)
    assert draws_sent == []


@pytest.mark.filterwarnings("ignore::fertjax.FertjaxWarning")
def test_a_sweep_finds_a_fits_draws_on_the_device_and_sends_those_of_a_folder_once(draws_sent, tmp_path):
    fit = fertjax.fit(cases.senegal(), tmp_path, tile=cases.TILE)
    in_hand = fertjax.sweep(fit, priors=cases.PRIORS, tile=cases.TILE)
    assert draws_sent == []
    assert b"jax._src" not in pickle.dumps(fit)
    from_folder = fertjax.sweep(tmp_path, priors=cases.PRIORS, tile=cases.TILE)
    assert draws_sent == [fit.posterior.values.shape]
    for table in ("sweep", "decomposition"):
        numbers = (getattr(one, table).select_dtypes("number") for one in (in_hand, from_folder))
        np.testing.assert_allclose(*(one.to_numpy(float) for one in numbers), rtol=1e-6)


@pytest.mark.filterwarnings("ignore::fertjax.FertjaxWarning")
@pytest.mark.parametrize("memory", [0.005, 0.001], ids=["in pieces", "on disk"])
def test_a_small_memory_changes_no_estimate_of_a_batched_study(memory):
    small = fertjax.study(cases.senegal(), tile=cases.TILE, memory=memory)
    whole = run("study", cases.TILE)[0]
    assert small.run["pieces"]["total"] > 1
    assert np.delete(gaps(small.fit.summary, whole["summary"]), NAMES.index("theta"), axis=1).max() < 0.25
    np.testing.assert_allclose(
        small.decomposition.stopping_share, whole["decomposition"].stopping_share, atol=0.02
    )


def test_pooling_gives_the_hyperparameters_of_the_unbatched_path(both_paths):
    batched, plain = (result["hyperparameters"] for result in both_paths("pooling"))
    assert ((batched["mean"] - plain["mean"]).abs() < 0.25 * plain["sd"]).all()


ON_THE_DEVICE = {
    "study": {"FindModes", "Independence", "Thin", "worst_diagnostics", "Statistics", "summarise", "Check"},
    "nuts": {"Nuts", "MissesMass"},
    "rwmh": {"RandomWalk"},
    "paper": {"TunedWalk", "ConvergenceTests"},
    "sweep": {"Reweight"},
    "families": {"LeaveOneOut"},
    "pooling": {"Chain", "worst_diagnostics", "statistics"},
}


@pytest.mark.parametrize("name", cases.CASES)
def test_every_program_lowers_for_cuda_with_no_call_to_the_host_and_no_tf32(name, monkeypatch):
    used = run(name, cases.TILE)[1]
    one_of_each = {cases.kind_of(program): (program, example) for program, example in used.items()}
    assert ON_THE_DEVICE[name] <= {cases.kind_of(program) for program in used if program.tile > 1}
    shared = set() if name == "study" else set(map(cases.kind_of, run("study", cases.TILE)[1]))
    monkeypatch.setattr("fertjax.inference.xla_hints.KNOWN_RELEASE", False)  # A GPU gets no hints.
    for kind in one_of_each.keys() - shared:
        program, example = one_of_each[kind]
        wide = Program(program.function, program.devices, 256, program.double, program.as_given)
        with jax.enable_x64(program.double):
            text = jax.export.export(wide.jitted(), platforms=["cuda"])(*wide.padded(example)).mlir_module()
        assert not re.search(r"callback|infeed|outfeed|stablehlo\.(send|recv)|device_placement|xla_cpu", text)
        assert set(re.findall(r"custom_call @(\w+)", text)) <= {"Sharding"}, kind
        products = [line for line in text.splitlines() if "dot_general" in line and "f32>" in line]
        assert all("HIGHEST" in line for line in products), kind


def test_the_record_counts_the_work():
    batched, plain = (run("study", tile)[0]["run"] for tile in (cases.TILE, 1))
    assert (batched["settings"]["tile"], plain["settings"]["tile"]) == (cases.TILE, 1)
    assert 0.7 < batched["work"]["useful_share"] < plain["work"]["useful_share"] == 1
    assert plain["work"]["density_evaluations"] > plain["evaluations"]
    for name in ("sequential_steps", "megabytes_to_host"):
        assert 0 < batched["work"][name] < plain["work"][name]
    assert 0 < batched["work"]["host_share"] < 1


def test_the_record_counts_the_pooled_samplers_work_and_a_second_fit_compiles_nothing(monkeypatch):
    for tile, chains_in_turn in ((cases.TILE, 1), (1, 4)):
        record = run("pooling", tile)[0]["run"]
        in_sequence = record["gradients"] * chains_in_turn / 4
        assert record["work"]["sequential_steps"] == pytest.approx(in_sequence, rel=0.2)
        assert record["work"]["density_evaluations"] > 9 * record["gradients"]
    monkeypatch.setattr(Program, "_compile", lambda program, _: pytest.fail(f"{program} was compiled"))
    cases.run("pooling", cases.TILE)


def test_a_tile_wider_than_the_batch_and_a_second_seed_work_from_the_command_line(tmp_path):
    cases.senegal(1986).to_csv(tmp_path / "one.csv", index=False)
    flags = ["--tile", str(cases.TILE), "--seed", "5", "--out", str(tmp_path / "out")]
    assert main(["fit", str(tmp_path / "one.csv"), *flags]) == 0
    assert json.loads((tmp_path / "out" / "run.json").read_text())["settings"]["tile"] == cases.TILE
    assert fertjax.Fit.load(tmp_path / "out").summary.lam[0] == pytest.approx(8.17, abs=0.03)


@pytest.mark.parametrize("tile", [0, -1, 2.5, "many", 10**6])
def test_a_tile_that_cannot_be_is_refused(tile):
    with pytest.raises(fertjax.InputError, match="tile"):
        fertjax.fit("example:senegal", tile=tile)


@pytest.mark.parametrize("command", ["period", "cohort"])
def test_period_and_cohort_take_a_device(command, tmp_path, capsys):
    arguments = [command, "example:histories" if command == "period" else "example:senegal"]
    assert main([*arguments, "--device", "cpu", "--out", str(tmp_path / "cpu")]) == 0
    assert json.loads((tmp_path / "cpu" / "run.json").read_text())["devices"] == ["cpu:0 (cpu)"]
    if jax.default_backend() == "cpu":
        assert main([*arguments, "--device", "gpu", "--out", str(tmp_path / "gpu")]) == 2
        assert "JAX sees no GPU" in capsys.readouterr().err
