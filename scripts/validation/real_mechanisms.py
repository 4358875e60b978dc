"""The real-data figures of docs/validation.md: Skellefteå, the pooled NSFG and WFS Colombia.

It needs the reference data, in the folder that FERTJAX_REFERENCE_DATA names.
"""

import os
import warnings
from pathlib import Path

import pandas as pd

import fertjax


def skelleftea(folder):
    """The married mothers as a file of women. The source has ages and dates in whole years."""
    rows = pd.read_csv(folder / "natural" / "skelleftea_intervals.csv.gz").sort_values(["id", "parity"])
    marriage = rows.groupby("id")[["year", "age"]].transform("first")
    # A century later, since century months begin in 1900.
    married = 12 * (marriage["year"] + 100 - 1900) + 6
    rows["date"] = (married + 12 * rows.groupby("id")["next.ivl"].cumsum()).round()
    rows["born"] = married - 12 * marriage["age"] - 6
    births = rows[rows["event"] == 1].pivot(index="id", columns="parity", values="date")
    women = rows.groupby("id").agg(v008=("date", "max"), v011=("born", "first"), v201=("event", "sum"))
    women["v012"] = (women["v008"] - women["v011"]) // 12
    births.columns = [f"b3_{order:02}" for order in range(1, births.shape[1] + 1)]
    return women.join(births).assign(v005=1_000_000).reset_index(drop=True)


def nsfg(folder):
    return [*sorted((folder / "surveys").glob("2002Fem*.dat.gz")), *sorted((folder / "nsfg").iterdir())]


def main():
    folder = Path(os.environ["FERTJAX_REFERENCE_DATA"])
    colombia = folder / "surveys" / "cofertx.dta"
    inputs = {
        "Skellefteå, a century late": skelleftea(folder),
        "NSFG": nsfg(folder),
        "WFS Colombia": colombia,
    }
    warnings.simplefilter("ignore", fertjax.FertjaxWarning)
    for title, surveys in inputs.items():
        result = fertjax.mechanisms(surveys, progress=False)
        by_parity = result.stopping_by_parity.set_index(["year", "parity"])
        ends = by_parity.loc[result.fertility["year"].iloc[[0, -1]]].filter(regex="stop|target")
        missed = result.checks["missed"]
        print(f"\n{title}\n{result}\nIt misses {missed.sum()} of {len(missed)} figures")
        for table in (ends, result.stopping_split.filter(regex="target|curtail"), result.optima.iloc[:, 1:8]):
            print(table.round(2).to_string())
    fall = fertjax.period(colombia).pathways.filter(regex="^decline(_start|_end|_lo|_hi)?$")
    print(f"\nThe fall in Colombia, by `period`\n{fall.round(2).to_string(index=False)}")


if __name__ == "__main__":
    main()
