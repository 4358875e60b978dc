"""Time the whole study at several tiles, and count what bounds it on a GPU.

    python -m fertjax.benchmark [INPUT] [--device gpu] [--tile N]... [--repeats N]

The first study at each tile also compiles whatever the cache lacks. The later ones have other seeds, and the
table gives the fastest. No figure is drawn and no result is written. docs/performance.md explains the rows.
"""

import argparse
import platform
import sys
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import pandas as pd

import fertjax
from fertjax.inference.hardware import GPU_SIZES, Hardware
from fertjax.runtime.errors import InputError, hold_warnings
from fertjax.runtime.options import whole_number
from fertjax.runtime.threads import cores

CPU_TILES = (1, 128)
GPU_TILES = (64, GPU_SIZES.tile, 313)


def report(inputs: str, device: str | None = None, tiles: Sequence[int] = (), repeats: int = 2) -> str:
    """The machine, and a table with a column for each tile."""
    hardware, repeats = Hardware.choose(device), whole_number("repeats", repeats, 1, 100)
    tiles = [
        Hardware.choose(device, tile).tile for tile in tiles or (CPU_TILES if hardware.is_cpu else GPU_TILES)
    ]
    runs: dict[int, list[dict[str, Any]]] = {tile: [] for tile in tiles}
    # The tiles take turns, so that a change in the machine's load falls on all of them.
    for seed in range(1 + repeats):
        for tile, own in runs.items():
            with hold_warnings():
                study = fertjax.study(inputs, device=device, tile=tile, seed=seed, progress=False)
            own.append(
                study.run["work"] | {"surveys_not_ok": int((study.fit.summary["status"] != "ok").sum())}
            )
            print(
                f"tile {tile}, study {seed + 1} of {1 + repeats}: {own[-1]['seconds']:.1f} s", file=sys.stderr
            )

    fastest = {tile: min(own[1:], key=lambda run: run["seconds"]) for tile, own in runs.items()}
    columns = {
        f"tile {tile}": {
            "first_study_seconds": runs[tile][0]["seconds"],
            f"times_tile_{tiles[0]}": round(run["seconds"] / fastest[tiles[0]]["seconds"], 2),
            **run,
        }
        for tile, run in fastest.items()
    }
    kind = "synthetic histograms" if study.run["synthetic"] else "histograms"
    lines = [
        f"{inputs}: {len(study.fit.summary)} {kind}",
        f"{', '.join(hardware.describe())}; {cores()} cores, {platform.machine()}",
        f"fertjax {fertjax.__version__}, JAX {version('jax')}, Python {platform.python_version()}",
        pd.DataFrame({name: pd.Series(column, dtype=object) for name, column in columns.items()}).to_string(),
    ]
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(
        "python -m fertjax.benchmark", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    add = parser.add_argument
    add("inputs", nargs="?", default="example:study313", metavar="INPUT", help="default: example:study313")
    add("--device", choices=("cpu", "gpu"), help="default: a GPU if JAX sees one")
    defaults = f"default: {CPU_TILES} on a CPU, {GPU_TILES} on a GPU"
    add("--tile", dest="tiles", type=int, action="append", default=[], metavar="N", help=defaults)
    add("--repeats", type=int, default=2, metavar="N", help="studies after the first (default: 2)")
    try:
        print(report(**vars(parser.parse_args())))
    except InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
