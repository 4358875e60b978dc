"""Time sweeps from a fit of the 313 synthetic histograms against that fit, and check every row.

python -m scripts.benchmarks.sweep [--check shape|wide] [--clock wall|processor]

The fit, two lists of 25 priors and one more prior take turns, after a round that compiles; the fastest
of each counts. It fails if a list costs over two fits, or one prior over a quarter. `--check` instead fits
each prior of a list directly, with another seed, and gives the gaps between the means.
"""

import argparse
import sys
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd

import fertjax
from fertjax.data.inputs import read_histograms

DATA = "example:study313"
NAMES = ["q0", "q_ps", "lam", "theta", "q1", "q2", "q3", "q4", "q5", "mean_stoppers"]
CLOCKS = {"wall": time.perf_counter, "processor": time.process_time}
PRIORS = {
    "shape": [
        "lam=gamma(2|3|4|6,0.25|0.6|1)",
        "shares=dirichlet(0.5|2)|dirichlet(1,1,4)",
        "targets=dirichlet(1)",
        "theta=gamma(0.1|1|2,0.01|0.03|0.1)",
    ],
    "wide": [
        "lam=gamma(1.5|2|6|12,0.25|1)",
        "shares=dirichlet(0.5|2)|dirichlet(1,1,4)",
        "targets=dirichlet(1|2)|logistic(0.5|2)|reference(1)",
        "theta=gamma(0.1|1|2,0.01|0.03|0.1)",
    ],
}
ONE_MORE = "lam=gamma(3.5,0.55)"
MOST_FITS = {"shape": 2, "wide": 2, "one more": 0.25}
REPEATS = 3


def gaps(rows, direct):
    """Between two tables' means, in the standard deviations of the second."""
    spread = direct[[f"{name}_sd" for name in NAMES]].to_numpy()
    return np.abs(rows[NAMES].to_numpy() - direct[NAMES].to_numpy()) / spread


def check(priors):
    table = fertjax.sweep(DATA, priors=priors, progress=False).sweep
    parts = []
    for prior, rows in table.groupby("prior", sort=False):
        direct = fertjax.fit(DATA, prior=prior, seed=1, progress=False).summary
        found = gaps(rows, direct)
        worst = {"gap": found.max(axis=1), "of": np.take(NAMES, found.argmax(axis=1))}
        worst |= {"modes": rows["modes"], "direct_modes": direct["modes"].to_numpy()}
        parts.append(rows[["prior", "survey", "method", "pareto_k", "ess_bulk"]].assign(**worst))
    found = pd.concat(parts)
    print("The largest gap of each row's ten quantities:")
    print(found.groupby("method")["gap"].describe(percentiles=[0.5, 0.99]).round(3))
    print(found.nlargest(5, "gap").round(3).to_string(index=False))
    print(pd.crosstab(found["modes"], found["direct_modes"]))
    doubtful = found[found["gap"] > 0.25]
    print(
        f"{len(doubtful)} of {len(found)} rows are over 0.25 SD, in {doubtful['of'].value_counts().to_dict()}"
    )
    # The SD of theta hangs on a few draws, so that two direct fits can also be this far apart.
    histograms, settled = read_histograms(DATA).to_frame(), [0.0]
    for row, (prior, survey) in doubtful[["prior", "survey"]].iterrows():
        histogram = histograms[histograms["survey"] == survey]
        long = fertjax.fit(histogram, prior=prior, seed=2, draws=10_000, progress=False).summary
        settled.append(gaps(table.loc[[row]], long).max())
    print(f"Against a direct fit twenty times as long, the largest of their gaps is {max(settled):.3f} SD")


def costs(clock):
    """A row for the fit and for each sweep."""
    fit = fertjax.fit(DATA, progress=False)
    work = {"fit": partial(fertjax.fit, DATA)}
    for name, priors in (PRIORS | {"one more": ONE_MORE}).items():
        work[name] = partial(fertjax.sweep, fit, priors=priors)
    rows = []
    for name, function in [*work.items()] * (1 + REPEATS):
        started = clock()
        result = function(progress=False)
        rows.append({"what": name, "seconds": clock() - started})
        if name != "fit":
            rows[-1] |= {
                **result.sweep["method"].value_counts(),
                "sampled": result.sweep.eval("method == 'refit' & rounds > 0").sum(),
            }
    table = pd.DataFrame(rows[len(work) :]).groupby("what", sort=False).min()
    return table.assign(fits=table["seconds"] / table["seconds"]["fit"], limit=pd.Series(MOST_FITS))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", choices=PRIORS)
    parser.add_argument("--clock", choices=CLOCKS, default="wall", help="processor, on a busy machine")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fertjax.FertjaxWarning)
    if arguments.check:
        return check(PRIORS[arguments.check])
    table = costs(CLOCKS[arguments.clock])
    print(table.round(2).to_string(na_rep=""))
    return int((table["fits"] > table["limit"]).any())


if __name__ == "__main__":
    sys.exit(main())
