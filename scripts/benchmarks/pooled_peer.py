"""The default model of `fertjax fit --pool country` in NumPyro, in array form. No code is the package's.

The parameters that surveys measure well are centred, and the others non-centred.
"""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
from numpyro import distributions as dist
from scipy.linalg import helmert

BLOCKS = ("q0", "q_ps", "lam", "theta", "targets")
BLOCK_OF = np.array([0, 1, 2, 3, 4, 4, 4, 4])
MEAN = np.array([-3, -1, 1.6, 3, 0, 0, 0, 0])
SD = np.array([1.5, 1, 1, 1.5, 1, 1, 1, 1])
SCALE = np.array([0.5, 0.5, 0.25, 0.5, 0.5])
TOP = 20


def arrays(long):
    """Closed counts, open counts, tops and countries, from a long table with an open class in each survey."""
    row, _ = pd.factorize(long["survey"])
    is_open, parity = (
        long["parity"].str.endswith("+").to_numpy(),
        long["parity"].str.rstrip("+").astype(int).to_numpy(),
    )
    counts, women = np.zeros((row.max() + 1, TOP)), long["count"].to_numpy(float)
    counts[row[~is_open], parity[~is_open]] = women[~is_open]
    return counts, women[is_open], parity[is_open], pd.factorize(long["country"][is_open])[0]


def model(counts, in_top, top, country, centred=(0, 1, 2)):
    is_centred = np.isin(np.arange(8), centred)

    def level(name, mean, sd, count):
        prior = dist.Normal(jnp.where(is_centred, mean, 0), jnp.where(is_centred, sd, 1))
        value = numpyro.sample(name, prior.expand((count, 8)))
        return jnp.where(is_centred, value, mean + sd * value)

    intercept = numpyro.sample("intercept", dist.Normal(MEAN, SD))
    sd = numpyro.sample("sd", dist.HalfNormal(np.tile(SCALE, (2, 1))))[:, BLOCK_OF]
    countries = level("countries", intercept, sd[0], country.max() + 1)
    effects = level("surveys", countries[country], sd[1], len(counts))

    shares = jax.nn.softmax(jnp.pad(effects[:, :2], ((0, 0), (0, 1))))
    lam, theta = jnp.exp(effects[:, 2:3]), jnp.exp(effects[:, 3:4])
    split, k = jax.nn.softmax(effects[:, 4:] @ helmert(5)), np.arange(TOP - 1)
    ratios = jnp.log(lam / (lam + theta) * (theta + k) / (k + 1))
    f = jnp.exp(jnp.cumsum(jnp.hstack([-theta * jnp.log1p(lam / theta), ratios]), axis=1))
    p = (shares[:, 2:] * f).at[:, :6].add(jnp.hstack([shares[:, :1], shares[:, 1:2] * split]))
    tail = jnp.maximum(1 - jnp.where(np.arange(TOP) < top[:, None], p, 0).sum(axis=1), jnp.finfo(p.dtype).eps)
    numpyro.factor("women", (counts * jnp.log(p + 1e-30)).sum() + (in_top * jnp.log(tail)).sum())
    numpyro.deterministic("named", jnp.hstack([shares[:, :2], lam, theta, split]))


def nuts(warmup, draws, chain_method, **options):
    """Four chains, from the prior's medians."""
    kernel = numpyro.infer.NUTS(model, init_strategy=numpyro.infer.init_to_median, **options)
    return numpyro.infer.MCMC(
        kernel,
        num_warmup=warmup,
        num_samples=draws,
        num_chains=4,
        chain_method=chain_method,
        progress_bar=False,
    )


def series(samples, surveys):
    """Draws by chain, under the names that fertjax gives them."""
    by_name = {f"{block}.intercept": samples["intercept"][..., d] for d, block in enumerate(BLOCKS[:4])}
    split = np.asarray(samples["intercept"][..., 4:]) @ helmert(5)
    by_name |= {f"q{k + 1}.intercept": split[..., k] for k in range(5)}
    for depth, level in enumerate(("country", "survey")):
        by_name |= {f"{block}.sd[{level}]": samples["sd"][..., depth, d] for d, block in enumerate(BLOCKS)}
    named = np.asarray(samples["named"])
    for d, name in enumerate([*BLOCKS[:4], "q1", "q2", "q3", "q4", "q5"]):
        by_name |= {(name, survey): named[..., row, d] for row, survey in enumerate(surveys)}
    return {name: np.asarray(draws) for name, draws in by_name.items()}
