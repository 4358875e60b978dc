"""Time the 313 synthetic samples pooled by country: fertjax against NumPyro's NUTS on the same model.

Each runs in a fresh process with no cache, until R-hat < 1.01 and ESS >= 400 for every parameter.
NumPyro is stopped after `--cap` times our time, and the ratio is then a bound. Needs the extra `bench`.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

STUDY = Path(__file__).resolve().parents[1] / "fertjax" / "data" / "bundled" / "study313.csv"
WARMUP, BLOCK = 500, 250


def peer():
    """Four chains side by side, in float32, drawing blocks until they have converged."""
    started = time.perf_counter()
    import numpyro

    numpyro.set_host_device_count(4)
    import jax
    import pooled_peer

    from fertjax.inference.diagnostics import diagnose

    data = pooled_peer.arrays(pd.read_csv(STUDY, keep_default_na=False, dtype={"parity": str}))
    mcmc, blocks, key = pooled_peer.nuts(WARMUP, BLOCK, "parallel"), [], jax.random.key(0)
    while True:
        mcmc.run(key, *data, extra_fields=("num_steps",))
        found = pooled_peer.series(mcmc.get_samples(group_by_chain=True), range(len(data[0])))
        blocks.append(np.array(list(found.values())))
        rhat, bulk, tail = diagnose(np.concatenate(blocks, axis=2))
        ess, extra = min(bulk.min(), tail.min()), mcmc.get_extra_fields()
        print(
            f"  NumPyro at {time.perf_counter() - started:.0f} s: {len(blocks) * BLOCK} draws a chain, "
            f"R-hat {rhat.max():.3f}, ESS {ess:.0f}, {extra['num_steps'].mean():.0f} steps a draw, "
            f"{extra['diverging'].sum()} divergent",
            flush=True,
        )
        if rhat.max() < 1.01 and ess >= 400:
            return
        mcmc.post_warmup_state = mcmc.last_state
        key = mcmc.last_state.rng_key


def timed(command, timeout=None):
    started = time.perf_counter()
    subprocess.run(
        [sys.executable, *command], check=True, timeout=timeout, env=os.environ | {"FERTJAX_NO_CACHE": "1"}
    )
    return time.perf_counter() - started


def main(cap):
    with tempfile.TemporaryDirectory() as out:
        ours = timed(["-m", "fertjax", "fit", str(STUDY), "--pool", "country", "--out", out, "--quiet"])
        for name in ("summary", "hyperparameters"):
            table = pd.read_csv(Path(out, f"{name}.csv"))
            states = table["status"].value_counts().to_dict()
            ess = table[["ess_bulk", "ess_tail"]].min(axis=None)
            print(f"  {name}: {states}, R-hat {table['rhat'].max():.4f}, ESS {ess:.0f}")
    print(f"fertjax: {ours:.0f} s on synthetic data, with compiling and writing", flush=True)
    try:
        theirs = timed([__file__, "--peer"], cap * ours)
        print(f"NumPyro: {theirs:.0f} s, {theirs / ours:.1f} times as long")
    except subprocess.TimeoutExpired:
        print(f"NumPyro: not converged after {cap * ours:.0f} s, so more than {cap:g} times as long")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cap", type=float, default=4)
    parser.add_argument("--peer", action="store_true", help="run NumPyro alone, with no cap")
    arguments = parser.parse_args()
    peer() if arguments.peer else main(arguments.cap)
