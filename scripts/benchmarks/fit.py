"""Time fertjax on synthetic samples, beside nutpie and NumPyro in the same run.

Run, with the extra `bench` installed and nothing else running:
    python -m scripts.benchmarks.fit [--device gpu] [--subset N] [--skip PART] [--census FILE]
FILE is by default hard/census_like.csv in $FERTJAX_REFERENCE_DATA; without it the census is left out.
A time is until every survey has converged. The peers run an evenly spaced subset, scaled up; they are
charged for sampling alone, and not for the surveys that they leave short of convergence.
"""

import argparse
import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd

from fertjax.data.inputs import read_histograms
from scripts.benchmarks.peers import CORES, PARITY, WIDTH
from scripts.make_study313 import study

SURVEYS = 313
LEAST_EVALUATIONS = 400
"""No sampler that accepts or rejects by the density reaches an effective sample of 400 with fewer."""


def process(*command, cache=None):
    """Run Python, and give its seconds, its peak memory in GB and its standard output."""
    environment = os.environ | ({"XDG_CACHE_HOME": str(cache), "FERTJAX_NO_CACHE": "0"} if cache else {})
    started = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, *map(str, command)], env=environment, stdout=subprocess.PIPE
    ) as child:
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        sys.exit(f"failed: {command}")
    return (
        time.perf_counter() - started,
        usage.ru_maxrss * (1e-9 if sys.platform == "darwin" else 1024e-9),
        output,
    )


def in_one_process(device):
    """A second fit, on other data; the cost of its parts; and how fast the density alone can be evaluated."""
    from concurrent.futures import ThreadPoolExecutor
    from functools import partial

    import jax

    import fertjax
    from fertjax.inference.chains import take
    from fertjax.inference.diagnostics import diagnose
    from fertjax.inference.target import logdensities
    from fertjax.mixture.batches import batch_of
    from fertjax.mixture.settings import Settings

    fertjax.fit("example:study313", device=device, progress=False)
    table, compiled = study(seed=1)[0], []
    jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: compiled.append(event))
    started = time.perf_counter()
    fit = fertjax.fit(table, device=device, progress=False)
    short = int((fit.summary.status != "ok").sum())
    found = {"seconds": time.perf_counter() - started, "short": short, "evaluations": fit.run["evaluations"]}
    found["compiled"] = sum("backend_compile" in event for event in compiled)

    histograms, settings = read_histograms(table), Settings.from_options(device=device)
    with ThreadPoolExecutor(settings.hardware.threads) as pool:
        started = time.perf_counter()
        list(pool.map(diagnose, fit.posterior.values))
        found["diagnostics"] = time.perf_counter() - started
        count = 2000 * settings.hardware.tile
        arguments = (
            np.random.default_rng(0).normal(size=(settings.model(histograms).dim, count)),
            take(batch_of(histograms, settings).data, 0),
        )
        arguments = jax.device_put(arguments, settings.hardware.devices[0])
        density = jax.jit(partial(logdensities, settings.model(histograms))).lower(*arguments).compile()
        started = time.perf_counter()
        list(pool.map(lambda _: [density(*arguments).block_until_ready() for _ in range(100)], range(20)))
        found["per_second"] = 2000 * count / (time.perf_counter() - started)
    print(json.dumps(found))


def peers(names, subset, folder, source="example:study313"):
    """Each peer's measurements on the same subset."""
    histograms = read_histograms(source)
    rows = np.linspace(0, len(histograms) - 1, subset).round().astype(int)
    counts, top = np.pad(histograms.counts[rows], ((0, 0), (0, WIDTH))), histograms.top[rows]
    closed = (top[:, None] > PARITY).astype(float)
    path = folder / "subset.npz"
    np.savez(path, counts=counts[:, :WIDTH] * closed, closed=closed, in_top=counts[np.arange(subset), top])
    return rows, {
        name: json.loads(process("-m", "scripts.benchmarks.peers", name, path)[2]) for name in names
    }


def main(arguments, folder):
    names = ["nutpie"] + ["numpyro-looped", "numpyro-vectorised"] * ("numpyro" not in arguments.skip)
    rows, others = peers(names, arguments.subset, folder)
    loop = SURVEYS * np.mean(others["nutpie"]["seconds"])
    lines = []

    def report(label, seconds, baseline=loop, **more):
        lines.append(
            {"what": label, "seconds": round(seconds, 2), "ratio": round(baseline / seconds, 2), **more}
        )
        print(lines[-1], file=sys.stderr, flush=True)

    def command(label, source, *options, baseline=loop):
        options = ["--out", folder / "out", "--quiet", "--device", arguments.device, *options]
        seconds, memory, _ = process("-m", "fertjax", "fit", source, *options, cache=folder / "cache")
        summary = pd.read_csv(folder / "out" / "summary.csv")
        timings = json.loads((folder / "out" / "run.json").read_text())["timings"]
        short = f"{summary.status.str.contains('not converged|divergent').sum()} of {len(summary)}"
        report(
            label, seconds, baseline, short=short, GB=round(memory, 2), compile=round(timings["compile"], 1)
        )
        return seconds, summary

    for name, found in others.items():
        short = f"{found['short']} of {arguments.subset}"
        report(
            f"{name}, sampling",
            SURVEYS * np.mean(found["seconds"]),
            short=short,
            compile=round(found["compile"], 1),
        )
    command("fertjax, whole process, cold", "example:study313")
    warm, summary = command("fertjax, whole process, warm", "example:study313")
    second = json.loads(
        process("-m", __spec__.name, "--inner", "--device", arguments.device, cache=folder / "cache")[2]
    )
    report("fertjax, second fit", second["seconds"], short=f"{second['short']} of {SURVEYS}")
    report("floor", SURVEYS * LEAST_EVALUATIONS / second["per_second"])
    for sampler in ("nuts", "rwmh"):
        if sampler not in arguments.skip:
            command(f"fertjax --sampler {sampler}, cold", "example:study313", "--sampler", sampler)
    table = study()[0]
    table[table.survey == table.survey[0]].to_csv(folder / "one.csv", index=False)
    alone = others["nutpie"]["import"] + others["nutpie"]["seconds"][0]
    command("one survey, warm; to nutpie's import and sampling", folder / "one.csv", baseline=alone)
    large = table[table.survey == table.survey[0]].assign(survey="large", count=lambda t: 1000 * t["count"])
    pd.concat([table, large]).to_csv(folder / "mixed.csv", index=False)
    command("313 and a census, compiling for float64; to 313 warm", folder / "mixed.csv", baseline=warm)
    command("313 and a census, warm; to 313 warm", folder / "mixed.csv", baseline=warm)
    if arguments.census.exists():
        found = peers(["nutpie"], arguments.subset, folder, arguments.census)[1]["nutpie"]
        census_loop = len(read_histograms(arguments.census)) * np.mean(found["seconds"])
        short = f"{found['short']} of {arguments.subset}"
        report("census: nutpie, sampling", census_loop, census_loop, short=short)
        command("census: fertjax, whole process, warm", arguments.census, baseline=census_loop)
    if "scale" not in arguments.skip:
        parts = [
            study(seed)[0].assign(survey=lambda t, seed=seed: t.survey + f"_{seed}") for seed in range(10)
        ]
        pd.concat(parts).to_csv(folder / "many.csv", index=False)
        command("3,130 surveys, warm; to ten times 313", folder / "many.csv", baseline=10 * warm)

    print(
        f"Synthetic data; {arguments.device}, {CORES} cores, Python {platform.python_version()}, "
        + ", ".join(f"{name} {version(name)}" for name in ("jax", "nutpie", "pymc", "numpyro"))
    )
    print(pd.DataFrame(lines).astype(object).fillna("").to_string(index=False))
    for name, found in others.items():
        gap = np.abs(found["lam"] - summary.lam[rows]) / summary.lam_sd[rows]
        print(f"{name} and fertjax differ in the mean of lam by {gap.median():.2f} SD at the median survey")
    print(
        f"Second fit: {second['compiled']} programs compiled; {second['evaluations']:,} evaluations at "
        f"{second['per_second']:,.0f} a second; diagnostics {second['diagnostics']:.2f} s"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--device", choices=("cpu", "gpu"), default="cpu")
    parser.add_argument("--subset", type=int, default=25, help="surveys that the peers sample")
    parser.add_argument("--skip", action="append", choices=("numpyro", "nuts", "rwmh", "scale"), default=[])
    census = Path(os.environ.get("FERTJAX_REFERENCE_DATA", "."), "hard", "census_like.csv")
    parser.add_argument("--census", type=Path, default=census, help="histograms of census cohorts")
    parser.add_argument("--inner", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.inner:
        in_one_process(given.device)
    else:
        with tempfile.TemporaryDirectory() as scratch:
            main(given, Path(scratch))
