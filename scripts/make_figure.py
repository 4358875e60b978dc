"""Draw the README's figure from the bundled real data. Run: python -m scripts.make_figure"""

import argparse
from pathlib import Path

import fertjax
from fertjax.report.study_figures import plot_fit, plot_history
from fertjax.report.style import new_figure, styled

if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    senegal, us = fertjax.study("example:senegal"), fertjax.study("example:gss")
    with styled():
        figure = new_figure(11, 3.3)
        left, middle, right = figure.subplots(1, 3)
        plot_fit(senegal.fitted, left, "SN1986").set_title("Senegal, 1986 DHS")
        plot_fit(us.fitted, middle, "GSS_b1946-1950_ever_married").set_title("US women born 1946-50, GSS")
        plot_history(us.figure_4, right).set_title("US cohorts, GSS")
        figure.savefig(Path(__file__).parents[1] / "docs" / "figure.png", dpi=110)
