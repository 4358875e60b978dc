"""Time `fertjax mechanisms` against `period` at the first release, and as the synthetic data grow.

Each run is a whole process, from Stata files to the report. It fails if four surveys of 5,000 women take over
twice as long as that `period`, with the cache warm. Needs Linux, and this repository's history.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

import fertjax

ROOT, RELEASE, MOST_RATIO = Path(__file__).resolve().parents[2], "b9763f5", 2


def timed(command, source, surveys, cache):
    words = [sys.executable, "-m", "fertjax", command, *surveys.glob("*.dta"), "--out", surveys / command]
    environment = os.environ | {"PYTHONPATH": str(source), "XDG_CACHE_HOME": str(cache)}
    began = time.perf_counter()
    child = subprocess.Popen(words, env=environment, cwd=source, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"fertjax {command} failed")
    processor = usage.ru_utime + usage.ru_stime
    return {"seconds": time.perf_counter() - began, "processor": processor, "GB": usage.ru_maxrss / 1e6}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add(
        "--sizes",
        nargs="*",
        default=["1x50000", "8x5000"],
        help="as POPULATIONSxWOMEN, each with four surveys",
    )
    sizes = parser.parse_args().sizes
    with tempfile.TemporaryDirectory() as scratch:
        folder, cache, rows = Path(scratch), Path(scratch, "cache"), {}
        archive = subprocess.run(
            ["git", "archive", RELEASE, "fertjax"], cwd=ROOT, capture_output=True, check=True
        )
        subprocess.run(["tar", "-xC", folder], input=archive.stdout, check=True)
        for size in ("1x5000", *sizes):
            populations, women = map(int, size.split("x"))
            options = {"surveys": 4, "women": women, "populations": populations, "truth_women": 10_000}
            fertjax.simulate("realistic-mixed", folder / size, **options)
            if not rows:
                rows["period at the release"] = timed("period", folder, folder / size, cache)
                rows["mechanisms, no cache"] = timed("mechanisms", ROOT, folder / size, cache)
            rows[f"mechanisms, {size}"] = timed("mechanisms", ROOT, folder / size, cache)
    table = pd.DataFrame(rows).T
    table["ratio"] = table["seconds"] / table["seconds"].iloc[0]
    print(table.round(2).to_string())
    return int(table["ratio"].iloc[2] > MOST_RATIO)


if __name__ == "__main__":
    sys.exit(main())
