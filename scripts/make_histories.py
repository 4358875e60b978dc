"""Rebuild the synthetic surveys of `example:histories`. Run: python -m scripts.make_histories"""

import argparse

from fertjax.data.examples import example_path
from fertjax.simulation import simulate

if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    folder = example_path("histories")
    folder.mkdir(exist_ok=True)
    series = simulate("mixed", women=4_000, surveys=4, seed=0)
    for year, frame in zip(series.years, series, strict=True):
        frame.to_csv(
            folder / f"XAIR{year}.csv.gz",
            index=False,
            float_format="%.0f",
            lineterminator="\n",
            compression={"method": "gzip", "mtime": 0},
        )
