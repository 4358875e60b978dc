"""Set the three samplers beside an independent float64 reference, on the hardest surveys and on others.

Run: python -m scripts.validation.check_agreement [INPUT...] [--hardest N] [--others N] [--steps N]
It fails if a mean is off by more than 0.2 posterior SD, or an SD by more than 20%.
"""

import argparse
import sys

import numpy as np
import pandas as pd

import fertjax
from fertjax.data.inputs import read_histograms
from fertjax.inference.diagnostics import diagnose
from scripts.validation.reference import NAMES, closed_at_top, disagreement, reference_draws


def chosen_rows(histograms, hardest, others):
    """Those on which the default sampler was least efficient, and an even spread of the rest."""
    summary = fertjax.fit(histograms, progress=False).summary
    usable = summary[~summary.status.str.contains("unidentified") & ~histograms.joined.any(axis=1)]
    hard = usable.sort_values(["rounds", "ess_bulk"], ascending=[False, True]).index[:hardest]
    rest = usable.index.difference(hard)
    return sorted({*hard, *rest[np.linspace(0, len(rest) - 1, others).astype(int)]})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("inputs", nargs="*", default=["example:study313"])
    parser.add_argument("--hardest", type=int, default=8)
    parser.add_argument("--others", type=int, default=8)
    parser.add_argument("--steps", type=int, default=10_000, help="of each of the reference's 128 chains")
    arguments = parser.parse_args()
    histograms = read_histograms(arguments.inputs)
    rows = chosen_rows(histograms, arguments.hardest, arguments.others)
    table = histograms.to_frame()
    table = table[table.survey.isin([histograms.surveys[row] for row in rows])]
    # More draws than the default, so that Monte Carlo error is well inside the tolerance.
    fits = {name: fertjax.fit(table, sampler=name, draws=2500) for name in ("auto", "nuts", "rwmh")}
    found = []
    for place, row in enumerate(rows):
        reference = reference_draws(closed_at_top(histograms, row), arguments.steps)
        line = {"survey": histograms.surveys[row], "synthetic": histograms.synthetic[row]}
        line["reference_ess"] = diagnose(reference).ess_bulk.min()
        for name, fit in fits.items():
            means, sds = disagreement([fit.draws(quantity)[place] for quantity in NAMES], reference)
            line |= {
                f"{name}_mean": means.max(),
                f"{name}_sd": sds.max(),
                f"{name}_worst_sd": NAMES[sds.argmax()],
            }
        found.append(line)
    result = pd.DataFrame(found)
    print(result.round(3).to_string(index=False))
    means, sds = (result[[f"{name}_{part}" for name in fits]].max() for part in ("mean", "sd"))
    print(f"\nLargest differences over {len(rows)} surveys:\n{pd.concat([means, sds]).round(3).to_string()}")
    return int(means.max() > 0.2 or sds.max() > 0.2)


if __name__ == "__main__":
    sys.exit(main())
