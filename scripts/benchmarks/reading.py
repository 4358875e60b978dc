"""Time `fertjax tabulate` on a Stata file of India's size, beside pyreadstat alone on the same columns.

python -m scripts.benchmarks.reading [--women 700000] [--columns 2000] [--files 1] [--repeats 2]

The file, about 1.5 GB, is made in the temporary folder and deleted afterwards. Each timing is a whole
process, from its start to its exit. Memory is measured with `os.wait4`, so this needs Linux or macOS.
"""

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SLOTS = 20
NEEDED = {
    **{"v000": "S3", "v001": "<i4", "v005": "<i4", "v021": "<i4"},
    **dict.fromkeys(["v007", "v008", "v011", "v022", "v023"], "<i2"),
    **dict.fromkeys([f"awfact{letter}" for letter in "turew"], "<i2"),
    **dict.fromkeys(["v002", "v003", "v012", "v020", "v024", "v025", "v103", "v104", "v105", "v106"], "i1"),
    **dict.fromkeys(["v190", "v201", "v218", "v501", "v605"], "i1"),
    **{f"b3_{slot + 1:02}": "<i2" for slot in range(SLOTS)},
    **{f"b5_{slot + 1:02}": "i1" for slot in range(SLOTS)},
}
ALONE = f"import sys, pyreadstat as p\nfor path in sys.argv[1:]: p.read_dta(path, usecols={list(NEEDED)})"
STATA_TYPES = {"S3": 3, "i1": 251, "<i2": 252, "<i4": 253}
MISSING_BYTE, MISSING_INT = 101, 32741


def write_stata(path, women, columns, number):
    """Write format 114 a block at a time; the libraries would need the whole table in memory."""
    import numpy as np

    types = NEEDED | {f"s{k}": "i1" for k in range(columns - len(NEEDED))}
    recode = bytes([ord("Q") + number // 4 // 26 % 10, ord("A") + number // 4 % 26]) + b"7"
    rng = np.random.default_rng(number)
    with path.open("wb") as out:
        out.write(bytes([114, 2, 1, 0]) + columns.to_bytes(2, "little") + women.to_bytes(4, "little"))
        out.write(bytes(81) + b"01 Jan 2020 00:00\0" + bytes(STATA_TYPES[kind] for kind in types.values()))
        out.write(b"".join(name.encode().ljust(33, b"\0") for name in types) + bytes(2 * (columns + 1)))
        out.write(b"%9.0g".ljust(49, b"\0") * columns + bytes((33 + 81) * columns + 5))
        for start in range(0, women, 20_000):
            n = min(20_000, women - start)
            rows = np.ones(n * np.dtype(list(types.items())).itemsize, np.uint8).view(list(types.items()))
            cluster, months = (start + np.arange(n)) // 25, rng.integers(180, 600, n)
            interview = 1440 - 60 * (number % 4) + rng.integers(0, 12, n)
            parity = np.minimum(rng.poisson(3.2 * (months - 180) / 420), (months - 180) // 24)
            answers = {"v000": recode, "v001": cluster, "v021": cluster, "v022": cluster // 12, "v007": 2020}
            answers |= {"v002": (start + np.arange(n)) % 25}
            answers |= {"v005": rng.integers(200_000, 3_000_000, n), "v008": interview, "v020": 0}
            answers |= {"v011": interview - months, "v012": months // 12, "v201": parity, "v218": parity}
            answers |= {"v106": rng.integers(0, 4, n), "v190": rng.integers(1, 6, n), "v501": months > 240}
            answers |= {f"awfact{letter}": 100 for letter in "turew"}
            for slot in range(SLOTS):
                date = interview - months + 180 + 24 * (parity - slot)
                answers[f"b3_{slot + 1:02}"] = np.where(slot < parity, date, MISSING_INT)
                answers[f"b5_{slot + 1:02}"] = np.where(slot < parity, 1, MISSING_BYTE)
            for name, values in answers.items():
                rows[name] = values
            out.write(rows.tobytes())
        out.flush()
        os.fsync(out.fileno())


def measure(arguments, cache):
    """The seconds and the peak gigabytes of a Python process."""
    start = time.perf_counter()
    environment = os.environ | {"XDG_CACHE_HOME": str(cache), "FERTJAX_NO_CACHE": "0"}
    process = subprocess.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL, env=environment)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{arguments[:3]} failed")
    return time.perf_counter() - start, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--women", type=int, default=700_000)
    parser.add_argument("--columns", type=int, default=2_000)
    parser.add_argument("--files", type=int, default=1)
    parser.add_argument("--repeats", type=int, default=2)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        paths = [Path(scratch, f"{number}.dta") for number in range(options.files)]
        # In another process, since a child's peak memory starts from its parent's.
        with multiprocessing.Pool(1) as pool:
            pool.starmap(
                write_stata, [(path, options.women, options.columns, k) for k, path in enumerate(paths)]
            )
        size = sum(path.stat().st_size for path in paths) / 1e9
        print(f"{len(paths)} x {options.women:,} women, {options.columns:,} columns, {size:.2f} GB")
        tabulate = ["-m", "fertjax", "tabulate", *paths]
        commands = {
            "pyreadstat alone": ["-c", ALONE, *paths],
            "tabulate": tabulate,
            "tabulate again": tabulate,
        }
        runs = {name: [] for name in commands}
        for repeat in range(options.repeats):
            for name, arguments in commands.items():
                runs[name].append(measure(arguments, Path(scratch, f"cache{repeat}")))
    best = {name: min(seconds for seconds, _ in own) for name, own in runs.items()}
    for name, own in runs.items():
        times = ", ".join(f"{seconds:.1f}" for seconds, _ in own)
        ratio = best[name] / best["pyreadstat alone"]
        print(f"{name:17} {times} s   best ratio {ratio:.2f}   peak {max(peak for _, peak in own):.2f} GB")


if __name__ == "__main__":
    main()
