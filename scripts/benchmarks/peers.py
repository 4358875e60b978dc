"""What a user would otherwise do, for scripts/benchmarks/fit.py. Each runs in a process of its own.

Both peers get the histogram likelihood in array form, compiled once, with the data swapped per survey,
and 4 chains of 400 + 1000 draws on all cores. Each prints its measurements as JSON.
"""

import argparse
import json
import os
import time

import numpy as np

CHAINS, TUNE, DRAWS = 4, 400, 1000
WIDTH = 20
PARITY = np.arange(WIDTH)
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
NAMES = ("shares", "lam", "theta", "q")
# Five betas that sum to zero, from four coordinates that treat them alike.
BASIS = np.linalg.svd(np.eye(5) - 1 / 5)[0][:, :4]


def log_likelihood(xp, shares, lam, theta, q, counts, closed, in_top):
    """Equation 1 in `xp`, which is pytensor.tensor or jax.numpy. `closed` marks parities below the top."""
    ratios = xp.log((theta + PARITY[:-1]) / (PARITY[:-1] + 1) * lam / (lam + theta))
    f = xp.exp(xp.concatenate([xp.zeros(1), xp.cumsum(ratios)]) - theta * xp.log1p(lam / theta))
    p = shares[2] * f + xp.concatenate([shares[:1], shares[1] * q, xp.zeros(WIDTH - 6)])
    tail = shares[2] * xp.maximum(1 - xp.sum(f * closed), 1e-15)
    return xp.sum(counts * xp.log(p)) + in_top * xp.log(tail)


def short_of_convergence(runs):
    """How many surveys missed R-hat < 1.01 or ESS >= 400. This is not timed."""
    from fertjax.inference.diagnostics import diagnose

    short = 0
    for run in runs:
        series = np.concatenate([np.reshape(run[name], (CHAINS, DRAWS, -1)) for name in NAMES], axis=2)
        rhat, bulk, tail = diagnose(series.transpose(2, 0, 1))
        short += not (rhat.max() < 1.01 and min(bulk.min(), tail.min()) >= 400)
    return short


def nutpie_loop(surveys):
    started = time.perf_counter()
    import nutpie
    import pymc as pm
    import pytensor.tensor as pt

    imported = time.perf_counter()
    with pm.Model() as model:
        data = [pm.Data(name, values[0]) for name, values in surveys.items()]
        shares = pm.Dirichlet("shares", np.ones(3))
        lam, theta = pm.Gamma("lam", 3, 0.5), pm.Gamma("theta", 0.001, 0.001)
        betas = (BASIS * pm.Flat("free", shape=4)).sum(axis=1)
        q = pm.Deterministic("q", pm.math.softmax(betas))
        pm.Potential("betas", pm.logp(pm.Logistic.dist(0, 1), betas).sum())
        pm.Potential("women", log_likelihood(pt, shares, lam, theta, q, *data))
    compiled = nutpie.compile_pymc_model(model)
    ready = time.perf_counter()
    runs, seconds = [], []
    for row in range(len(surveys["counts"])):
        begun = time.perf_counter()
        swapped = compiled.with_data(**{name: values[row] for name, values in surveys.items()})
        trace = nutpie.sample(
            swapped, draws=DRAWS, tune=TUNE, chains=CHAINS, cores=CORES, seed=row, progress_bar=False
        )
        seconds.append(time.perf_counter() - begun)
        runs.append({name: trace.posterior[name].values for name in NAMES})
    return {"import": imported - started, "compile": ready - imported, "seconds": seconds}, runs


def numpyro_runs(surveys, vectorised):
    """Looped: a survey's chains on a device each. Vectorised: surveys under vmap, chains on the devices."""
    os.environ["XLA_FLAGS"] = f"--xla_force_host_platform_device_count={CHAINS}"
    import jax
    import jax.numpy as jnp
    import numpyro
    import numpyro.distributions as dist
    from numpyro.infer import MCMC, NUTS

    numpyro.enable_x64()

    def model(*data):
        shares = numpyro.sample("shares", dist.Dirichlet(np.ones(3)))
        lam, theta = (
            numpyro.sample("lam", dist.Gamma(3, 0.5)),
            numpyro.sample("theta", dist.Gamma(0.001, 0.001)),
        )
        betas = (BASIS * numpyro.sample("free", dist.ImproperUniform(dist.constraints.real, (), (4,)))).sum(
            axis=1
        )
        q = numpyro.deterministic("q", jax.nn.softmax(betas))
        numpyro.factor("betas", dist.Logistic().log_prob(betas).sum())
        numpyro.factor("women", log_likelihood(jnp, shares, lam, theta, q, *data))

    def chain(key, *data):
        mcmc = MCMC(NUTS(model), num_warmup=TUNE, num_samples=DRAWS, progress_bar=False)
        mcmc.run(key, *data)
        return mcmc.get_samples()

    count, arrays = len(surveys["counts"]), list(surveys.values())
    keys = jax.random.split(jax.random.key(0), (CHAINS, count))
    calls = [(keys, *arrays)] if vectorised else [(keys[:, i], *(a[i] for a in arrays)) for i in range(count)]
    started = time.perf_counter()
    chains = jax.pmap(jax.vmap(chain) if vectorised else chain, in_axes=(0, None, None, None))
    compiled = chains.lower(*calls[0]).compile()
    ready = time.perf_counter()
    runs = [jax.tree.map(np.asarray, compiled(*call)) for call in calls]
    seconds = [(time.perf_counter() - ready) / count] * count
    if vectorised:
        runs = [{name: runs[0][name][:, row] for name in NAMES} for row in range(count)]
    return {"compile": ready - started, "seconds": seconds}, runs


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peer", help="nutpie, numpyro or numpyro-vectorised")
    parser.add_argument("path", help="the histograms, as scripts/benchmarks/fit.py saves them")
    arguments = parser.parse_args()
    peer, given = arguments.peer, dict(np.load(arguments.path))
    found, draws = (
        nutpie_loop(given) if peer == "nutpie" else numpyro_runs(given, peer == "numpyro-vectorised")
    )
    means = [float(run["lam"].mean()) for run in draws]
    print(json.dumps(found | {"short": short_of_convergence(draws), "lam": means}))
