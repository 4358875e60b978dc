"""Time a sweep of 25 priors over the 313 synthetic histograms against one fit, and check every row.

python -m scripts.benchmarks.sweep [--check shape|wide] [--clock wall|processor]

Each list is timed twice, with the program cache off, so that the first fit compiles. `--check` instead fits
each prior of a list directly, with another seed, and gives the gaps between the means.
"""

import argparse
import os
import tempfile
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


def timed(function, clock="wall", **options):
    started = CLOCKS[clock]()
    result = function(DATA, progress=False, **options)
    return result, CLOCKS[clock]() - started


def gaps(rows, direct):
    """Between two tables' means, in the standard deviations of the second."""
    spread = direct[[f"{name}_sd" for name in NAMES]].to_numpy()
    return np.abs(rows[NAMES].to_numpy() - direct[NAMES].to_numpy()) / spread


def check(table):
    parts = []
    for prior, rows in table.groupby("prior", sort=False):
        direct = fertjax.fit(DATA, prior=prior, seed=1, progress=False).summary
        found = gaps(rows, direct)
        worst = {"gap": found.max(axis=1), "of": np.take(NAMES, found.argmax(axis=1))}
        parts.append(rows[["prior", "survey", "method", "pareto_k", "ess_bulk"]].assign(**worst))
    found = pd.concat(parts)
    print("The largest gap of each row's ten quantities:")
    print(found.groupby("method")["gap"].describe(percentiles=[0.5, 0.99]).round(3))
    print(found.nlargest(5, "gap").round(3).to_string(index=False))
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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", choices=PRIORS)
    parser.add_argument("--clock", choices=CLOCKS, default="wall", help="processor, on a busy machine")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fertjax.FertjaxWarning)
    if arguments.check:
        check(timed(fertjax.sweep, priors=PRIORS[arguments.check])[0].sweep)
        return
    os.environ["FERTJAX_NO_CACHE"] = "1"
    time_of = partial(timed, clock=arguments.clock)
    first = time_of(fertjax.fit)[1]
    print(f"first fit: {first:.1f} s")
    for name, priors in [*PRIORS.items()] * 2:
        before, (result, seconds) = time_of(fertjax.fit)[1], time_of(fertjax.sweep, priors=priors)
        later = min(before, time_of(fertjax.fit)[1])
        print(
            f"{name}: {seconds:.2f} s, which is {seconds / first:.2f} first fits or {seconds / later:.2f} "
            f"later fits of {later:.2f} s; {result.sweep['method'].value_counts().to_dict()}"
        )
    with tempfile.TemporaryDirectory() as folder:
        started = CLOCKS[arguments.clock]()
        result.save(folder)
        print(f"writing the tables, plot and report: {CLOCKS[arguments.clock]() - started:.2f} s")


if __name__ == "__main__":
    main()
