"""Check pooled fits on synthetic surveys.

calibration  truths drawn from the hyperprior: how often do the intervals hold them?
smooth       the same with curves, slopes that vary, and crossed groups
small        surveys of 100 women: the error of pooled and of separate fits
mixed        the same for the small surveys among those of `calibration`
reference    one small case against a long run of NumPyro's NUTS (needs the extra `bench`)
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import fertjax
from fertjax.inference.diagnostics import diagnose
from fertjax.mixture.pooling.curves import Curves
from scripts.validation import smooth_truth
from scripts.validation.pooled_truth import hyperprior, simulate

MODEL = {"pool": "region,country", "trend": True, "covariates": "residence", "progress": False}
SHORT = {"draws": 250, "rounds": 1}
PARAMETERS = ("q0", "q_ps", "lam", "theta", "q2")


def from_hyperprior(seed, repeats):
    """One short round each: no fit is dropped for its status, as that would bias the count."""
    for repeat in range(repeats):
        rng = np.random.default_rng([seed, repeat])
        table, surveys, truth = simulate(rng, rng.choice([100, 500, 2000], 32))
        fit = fertjax.fit(table, **MODEL, hyperprior=hyperprior(), **SHORT, seed=repeat)
        yield table, surveys, fit, truth


def calibration(seed, repeats):
    return coverage(
        true_values(fit, surveys, truth) for _, surveys, fit, truth in from_hyperprior(seed, repeats)
    )


def smooth(seed, repeats):
    def of_one_fit(repeat):
        rng = np.random.default_rng([seed, repeat])
        table, surveys, curves, truth = smooth_truth.simulate(rng, rng.choice([100, 500, 2000], 48))
        options = {"hyperprior": smooth_truth.hyperprior(), "seed": repeat, "progress": False}
        fit = fertjax.fit(table, **smooth_truth.MODEL, **SHORT, **options)
        yield from true_values(fit, surveys, truth)
        along = Curves.of(fit.hierarchy, fit.histograms, fit.posterior.layout)
        (found,) = along.draws(table)
        for name in curves:
            yield from (("curve", *pair) for pair in zip(found.of(name), curves[name], strict=True))

    return coverage(map(of_one_fit, range(repeats)))


def true_values(fit, surveys, truth):
    """The kind, the draws and the true value of each hyperparameter, and of each survey's parameters."""
    found = fit.hyperparameters
    for name, kind, draws in zip(found["name"], found["kind"], fit.hierarchy.series, strict=True):
        yield kind, draws, truth[name]
    for name in surveys:
        yield from (("survey", *pair) for pair in zip(fit.draws(name), surveys[name], strict=True))


def coverage(fits):
    """The share of true values inside the intervals, and their distances in posterior SDs."""
    rows = [
        (repeat, kind, (draws < value).mean(), (draws.mean() - value) / draws.std())
        for repeat, values in enumerate(fits)
        for kind, draws, value in values
    ]
    found = pd.DataFrame(rows, columns=["repeat", "kind", "rank", "z"])
    off = (found["rank"] - 0.5).abs()
    found = found.assign(in_95=off < 0.475, in_50=off < 0.25, z_squared=found["z"] ** 2)
    # The values of one fit are dependent, so the standard errors come from the spread between fits.
    by_fit = found.groupby(["kind", "repeat"])[["in_95", "in_50", "z", "z_squared"]].mean()
    table = by_fit.groupby("kind").agg(["mean", "sem"])
    table["number", ""] = found["kind"].value_counts()
    return table


def small(seed, repeats):
    """Every survey has 100 women, and both fits have their default priors."""
    cases = (simulate(np.random.default_rng([seed, repeat]), np.full(32, 100)) for repeat in range(repeats))
    return errors_of((table, truth, fertjax.fit(table, **MODEL, **SHORT)) for table, truth, _ in cases)


def mixed(seed, repeats):
    """The fits of `calibration`, in which small surveys have larger ones beside them."""
    return errors_of(case[:3] for case in from_hyperprior(seed, repeats))


def errors_of(cases):
    """The root mean square error of posterior means in surveys of 100 women; for theta, of its logarithm."""
    errors = []
    for table, truth, pooled in cases:
        is_small = (pooled.summary["n"] == 100).to_numpy()
        separate = fertjax.fit(table[is_small], progress=False)
        for name in PARAMETERS:
            scale = np.log if name == "theta" else np.asarray
            for way, draws in (("pooled", pooled.draws(name)[is_small]), ("separate", separate.draws(name))):
                gaps = scale(draws).mean(axis=(1, 2)) - scale(truth[name][is_small])
                errors += [(name, way, gap**2) for gap in gaps]
    rmse = (
        pd.DataFrame(errors, columns=["parameter", "fit", "error"]).pivot_table("error", "parameter", "fit")
        ** 0.5
    )
    return rmse.assign(ratio=rmse["pooled"] / rmse["separate"])


def reference(seed, repeats):
    """Differences are in posterior SDs, and in Monte Carlo standard errors of the two runs."""
    import jax

    from scripts.benchmarks import pooled_peer

    rng = np.random.default_rng(seed)
    table, _, _ = simulate(rng, rng.choice([100, 300], 12), countries=4)
    long = table.melt(list(table.columns[:6]), var_name="parity", value_name="count")
    fit = fertjax.fit(long, pool="country", draws=1000, progress=False)
    with jax.enable_x64(True):
        peer = pooled_peer.nuts(500, 1000, "vectorized", target_accept_prob=0.9)
        peer.run(jax.random.key(seed), *pooled_peer.arrays(long), centred=())
        theirs = pooled_peer.series(peer.get_samples(group_by_chain=True), range(len(table)))
        print("NumPyro's divergences:", peer.get_extra_fields()["diverging"].sum())
    ours = [fit.draws(name) if isinstance(name, str) else fit.draws(name[0])[name[1]] for name in theirs]
    is_theta = np.array([name[0] == "theta" for name in theirs])
    both = [np.array(side, dtype=float) for side in (ours, list(theirs.values()))]
    for side in both:
        side[is_theta] = np.log(side[is_theta])
    (mean, sd, ess), (peer_mean, peer_sd, peer_ess) = (
        (x.mean((1, 2)), x.std((1, 2)), diagnose(x).ess_bulk) for x in both
    )
    gap = (mean - peer_mean) / peer_sd
    found = {"gap_in_sd": gap, "gap_in_se": gap / np.sqrt(1 / ess + 1 / peer_ess), "sd_ratio": sd / peer_sd}
    return pd.DataFrame(found | {"peer_ess": peer_ess}).describe(percentiles=[])


if __name__ == "__main__":
    checks = {
        "calibration": (calibration, 34),
        "smooth": (smooth, 16),
        "small": (small, 8),
        "mixed": (mixed, 34),
        "reference": (reference, 1),
    }
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("check", choices=checks)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--repeats", type=int)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fertjax.FertjaxWarning)
    check, repeats = checks[arguments.check]
    print(
        "Synthetic data", check(arguments.seed, arguments.repeats or repeats).round(3).to_string(), sep="\n"
    )
