"""Time `fertjax.sample` against NumPyro's NUTS on one density of the 313 synthetic histograms.

python -m scripts.benchmarks.own_model [--form non-centred|centred] [--seed N]

Each survey has an effect on `lam` and one on `q_ps`, and each country one on `lam`. Both samplers run in a
fresh process, in float64, with four chains on all cores, until every number has converged; compiling counts.
NumPyro has its default adaptation, and draws on in blocks. It is stopped after 4,000 draws a chain.
The benchmark fails if fertjax is not twice as fast.
"""

import argparse
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd

CHAINS, WARM_UP, BLOCK, MOST_BLOCKS = 4, 500, 250, 16
LEAST_RATIO, AGREEMENT = 2, 0.3
CONSTRAINTS = {"sd": "positive", "q0": "unit", "theta": "positive", "q": "simplex"}


def model(form):
    """The log density, and a start."""
    import jax
    import jax.numpy as jnp
    from jax.scipy.stats import gamma, norm

    import fertjax

    likelihood = fertjax.likelihood("example:study313")
    country, countries = likelihood.groups("country")

    def logdensity(mean, sd, of_country, of_lam, of_q_ps, q0, theta, q):
        prior = norm.logpdf(mean, jnp.array([1.6, -1]), 1).sum() + norm.logpdf(sd, 0, 0.5).sum()
        prior += gamma.logpdf(theta, 2, scale=20)
        if form == "centred":
            log_lam, logit = of_lam, of_q_ps
            prior += norm.logpdf(of_country, mean[0], sd[0]).sum()
            prior += norm.logpdf(log_lam, of_country[country], sd[1]).sum()
            prior += norm.logpdf(logit, mean[1], sd[2]).sum()
        else:
            log_lam = mean[0] + sd[0] * of_country[country] + sd[1] * of_lam
            logit = mean[1] + sd[2] * of_q_ps
            prior += sum(norm.logpdf(z).sum() for z in (of_country, of_lam, of_q_ps))
        q_ps = (1 - q0) * jax.nn.sigmoid(logit)
        return prior + likelihood(q0=q0, q_ps=q_ps, lam=jnp.exp(log_lam), theta=theta, q=q).sum()

    lam, stop = (1.6, -1) if form == "centred" else (0, 0)
    start = {"mean": [1.6, -1], "sd": [0.3] * 3, "q0": 0.05, "theta": 20, "q": [0.2] * 5}
    effects = {
        "of_country": (len(countries), lam),
        "of_lam": (len(country), lam),
        "of_q_ps": (len(country), stop),
    }
    start |= {name: np.full(*sized) for name, sized in effects.items()}
    return logdensity, {name: np.asarray(value, float) for name, value in start.items()}


def with_fertjax(form, seed):
    import fertjax

    logdensity, start = model(form)
    started = time.perf_counter()
    posterior = fertjax.sample(logdensity, start, constraints=CONSTRAINTS, seed=seed, progress=False)
    return time.perf_counter() - started, posterior.run["divergences"], posterior.draws


def with_numpyro(form, seed):
    import numpyro

    numpyro.set_host_device_count(CHAINS)
    numpyro.enable_x64()
    import jax
    from numpyro.distributions import ImproperUniform, constraints
    from numpyro.infer import MCMC, NUTS, init_to_value

    logdensity, start = model(form)
    supports = {"positive": constraints.positive, "unit": constraints.unit_interval}

    def program():
        values = {}
        for name, value in start.items():
            if CONSTRAINTS.get(name) == "simplex":
                flat = ImproperUniform(constraints.simplex, (), value.shape)
            else:
                flat = ImproperUniform(supports.get(CONSTRAINTS.get(name), constraints.real), value.shape, ())
            values[name] = numpyro.sample(name, flat)
        numpyro.factor("density", logdensity(**values))

    started = time.perf_counter()
    kernel = NUTS(program, init_strategy=init_to_value(values=start))
    sampler = MCMC(kernel, num_warmup=WARM_UP, num_samples=BLOCK, num_chains=CHAINS, progress_bar=False)
    blocks, divergences, key = [], 0, jax.random.key(seed)
    while len(blocks) < MOST_BLOCKS:
        sampler.run(key, extra_fields=("diverging",))
        sampler.post_warmup_state, key = sampler.last_state, sampler.last_state.rng_key
        blocks.append(jax.device_get(sampler.get_samples(group_by_chain=True)))
        divergences += int(sampler.get_extra_fields()["diverging"].sum())
        whole = {name: np.concatenate([block[name] for block in blocks], axis=1) for name in start}
        draws = {name: np.moveaxis(array, (0, 1), (-2, -1)) for name, array in whole.items()}
        if diagnosed(draws).mixed.all():
            break
    return time.perf_counter() - started, divergences, draws


def diagnosed(draws):
    from fertjax.inference.rounds import Samples

    return Samples.diagnosed(np.concatenate([one.reshape(-1, 1, *one.shape[-2:]) for one in draws.values()]))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--form", choices=("non-centred", "centred"), default="non-centred")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    rows, moments = {}, []
    for name, run in (("fertjax", with_fertjax), ("NumPyro", with_numpyro)):
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            seconds, divergences, draws = process.submit(run, arguments.form, arguments.seed).result()
        samples = diagnosed(dict(sorted(draws.items())))
        rows[name] = {"seconds": seconds, "converged": samples.mixed.all(), "divergences": divergences}
        rows[name] |= {"rhat": samples.rhat.max(), "ess": min(samples.ess_bulk.min(), samples.ess_tail.min())}
        moments.append((samples.draws.mean(axis=(1, 2, 3)), samples.draws.std(axis=(1, 2, 3))))
        print(f"{name}: {seconds:.1f} s", file=sys.stderr)
    (ours, _), (theirs, their_sd) = moments
    ratio = rows["NumPyro"]["seconds"] / rows["fertjax"]["seconds"]
    print(f"{len(ours)} numbers, {arguments.form}, on synthetic data")
    print(pd.DataFrame.from_dict(rows, orient="index").round(3))
    print(f"fertjax is {'' if rows['NumPyro']['converged'] else 'over '}{ratio:.1f} times as fast")
    gaps = np.abs(ours - theirs) / their_sd
    agrees = gaps < AGREEMENT
    print(f"{agrees.sum()} means agree within {AGREEMENT} SD; the median gap is {np.median(gaps):.2f} SD")
    if not agrees.all():
        print("The others, which may lie in different modes:")
        names = [
            f"{name}{list(at)}" for name, one in sorted(draws.items()) for at in np.ndindex(one.shape[:-2])
        ]
        print(pd.DataFrame({"fertjax": ours, "NumPyro": theirs}, names)[~agrees].round(2))
    return int(ratio < LEAST_RATIO or not rows["fertjax"]["converged"])


if __name__ == "__main__":
    sys.exit(main())
