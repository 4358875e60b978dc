"""Draw the figures of the README and the tutorial from real data. Run: python -m scripts.make_figure"""

import argparse
from pathlib import Path

import fertjax

DOCS = Path(__file__).parents[1] / "docs"

if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    study = fertjax.study("example:senegal")
    figures = {
        "figure": study.plot(),
        "tutorial_fit": study.fit.plot("SN1986", "SN2005_weighted", "SN2017_weighted"),
        "tutorial_cohort": fertjax.cohort("example:senegal").plot(),
    }
    for name, figure in figures.items():
        figure.savefig(DOCS / f"{name}.png", dpi=100)
