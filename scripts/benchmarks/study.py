"""Time `fertjax study` beside `fertjax fit` on the 313 synthetic histograms.

python -m scripts.benchmarks.study [--repeats 2] [--paper]

Each timing is a whole process: first with an empty cache of compiled programs, then with the cache that
this left. It fails if either ratio is above 3, or the report above 10 MB. `--paper` times that protocol.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import pandas as pd

from scripts.benchmarks.reading import measure

MOST_RATIO, MOST_MEGABYTES = 3, 10


def time_protocol(scratch):
    out = scratch / "paper"
    command = ["-m", "fertjax", "study", "example:study313", "--paper", "--out", out, "--quiet"]
    seconds, peak = measure(command, scratch / "cache")
    runs = pd.read_csv(out / "protocol.csv")
    print(f"study --paper: {seconds:.0f} s, peak {peak:.2f} GB, {runs.steps.sum() / 1e6:.0f} million steps")
    print(runs.groupby(["attempt", "run"]).passed.agg(runs="size", passed="sum"))
    print(pd.read_csv(out / "summary.csv").status.value_counts())
    print(pd.read_csv(out / "duplicates.csv")[["quantity", "n", "r"]].round(4))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--paper", action="store_true")
    options = parser.parse_args()
    rows = []
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        if options.paper:
            return time_protocol(scratch)
        for repeat in range(options.repeats):
            for cache in ("cold", "warm"):
                for command in ("fit", "study"):
                    arguments = ["-m", "fertjax", command, "example:study313", "--out", scratch / command]
                    found = measure([*arguments, "--quiet"], scratch / f"cache {command} {repeat}")
                    rows.append((cache, command, *found))
        megabytes = (scratch / "study" / "report.html").stat().st_size / 1e6
    table = pd.DataFrame(rows, columns=["cache", "command", "seconds", "peak_gb"])
    medians = table.pivot_table("seconds", "cache", "command", "median")
    medians["ratio"] = medians["study"] / medians["fit"]
    print(table.round(2), medians.round(2), f"report.html: {megabytes:.1f} MB", sep="\n\n")
    return int(medians["ratio"].max() > MOST_RATIO or megabytes > MOST_MEGABYTES)


if __name__ == "__main__":
    sys.exit(main())
