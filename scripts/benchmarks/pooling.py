"""Time the 313 synthetic samples pooled by country: fertjax against NumPyro's NUTS on the same model.

Each runs in a fresh process with no cache, until R-hat < 1.01 and ESS >= 400 for every parameter.
If NumPyro needs more than `--cap` times our processor time, it is stopped and the ratio is a bound.
Needs Linux and the extra `bench`.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

STUDY = Path(__file__).resolve().parents[2] / "fertjax" / "data" / "bundled" / "study313.csv"
WARMUP, BLOCK = 500, 250


def peer():
    """Four chains side by side, in float32, drawing blocks until they have converged."""
    import numpyro

    numpyro.set_host_device_count(4)
    import jax

    from fertjax.inference.diagnostics import diagnose
    from scripts.benchmarks import pooled_peer

    data = pooled_peer.arrays(pd.read_csv(STUDY, keep_default_na=False, dtype={"parity": str}))
    mcmc, blocks, key = pooled_peer.nuts(WARMUP, BLOCK, "parallel"), [], jax.random.key(0)
    while True:
        mcmc.run(key, *data, extra_fields=("num_steps",))
        found = pooled_peer.series(mcmc.get_samples(group_by_chain=True), range(len(data[0])))
        blocks.append(np.array(list(found.values())))
        rhat, bulk, tail = diagnose(np.concatenate(blocks, axis=2))
        ess, extra = min(bulk.min(), tail.min()), mcmc.get_extra_fields()
        print(
            f"  NumPyro at {time.process_time():.0f} s of processor: {len(blocks) * BLOCK} draws a chain, "
            f"R-hat {rhat.max():.3f}, ESS {ess:.0f}, {extra['num_steps'].mean():.0f} steps a draw, "
            f"{extra['diverging'].sum()} divergent",
            flush=True,
        )
        if rhat.max() < 1.01 and ess >= 400:
            return
        mcmc.post_warmup_state = mcmc.last_state
        key = mcmc.last_state.rng_key


def timed(command, cap=None):
    """Seconds of processor and of clock, and whether it finished. Other load changes the first far less."""
    started = time.perf_counter()
    child = subprocess.Popen([sys.executable, *command], env=os.environ | {"FERTJAX_NO_CACHE": "1"})
    if cap:
        resource.prlimit(child.pid, resource.RLIMIT_CPU, (round(cap), round(cap)))
    _, status, usage = os.wait4(child.pid, 0)
    processor = usage.ru_utime + usage.ru_stime
    if status and not (cap and os.WIFSIGNALED(status)):
        sys.exit(f"{command} failed")
    return processor, time.perf_counter() - started, not status


def main(cap):
    with tempfile.TemporaryDirectory() as out:
        ours, clock, _ = timed(
            ["-m", "fertjax", "fit", str(STUDY), "--pool", "country", "--out", out, "--quiet"]
        )
        for name in ("summary", "hyperparameters"):
            table = pd.read_csv(Path(out, f"{name}.csv"))
            states = table["status"].value_counts().to_dict()
            ess = table[["ess_bulk", "ess_tail"]].min(axis=None)
            print(f"  {name}: {states}, R-hat {table['rhat'].max():.4f}, ESS {ess:.0f}")
    print(f"fertjax, on synthetic data: {ours:.0f} s of processor, {clock:.0f} s of clock", flush=True)
    theirs, clock, finished = timed(["-m", __spec__.name, "--peer"], cap * ours)
    verdict = "converged, in" if finished else "not converged, so more than"
    ratio = f"{verdict} {theirs / ours:.1f} times ours"
    print(f"NumPyro: {theirs:.0f} s of processor, {clock:.0f} s of clock; {ratio}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cap", type=float, default=20)
    parser.add_argument("--peer", action="store_true", help="run NumPyro alone, with no cap")
    arguments = parser.parse_args()
    peer() if arguments.peer else main(arguments.cap)
