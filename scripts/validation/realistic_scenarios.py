"""Set the realistic scenarios' true values among the real countries of Timæus and Moultrie (2020).

FOLDER has the authors' results: timaeus_indicators.csv, timaeus_indicators_by_parity.csv and
timaeus_table3.csv. The figure shows only each class's range, in its countries' last periods.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import fertjax
from fertjax.periods.pathways import (
    LABELS,
    PAPER_LINES,
    IndicatorSeries,
    categorise,
    statistics_of,
    with_residuals,
)
from fertjax.report import style

# The column of Table 3, and its value in the countries that a scenario should resemble.
CLASSES = {
    "realistic-limiting": ("stopping", "limiting"),
    "realistic-mixed": ("stopping", "mixed"),
    "realistic-curtailment": ("stopping", "curtailment"),
    "realistic-postponement": ("postponement", "substantial"),
    "realistic-spacing": ("spacing", 1),
}
MEASURES = {"ppr": "ppr", "median_interval": "median_closed"}
"""Ours, and the authors' name for each."""
PARITIES = range(10)
SHARES = (0, 0.1, 0.5, 0.9, 1)


def countries(folder, scenario):
    """The last period of each country in the scenario's class, by parity."""
    column, value = CLASSES[scenario]
    classes = pd.read_csv(folder / "timaeus_table3.csv")
    last = pd.read_csv(folder / "timaeus_indicators.csv").groupby("code")["period_start"].max()
    members = last[classes["code"][classes[column] == value]].reset_index()
    return members.merge(pd.read_csv(folder / "timaeus_indicators_by_parity.csv")).query("parity < 10")


def true_values(scenario, women):
    """The true tables of all women, from 1965-69 to 2010-14."""
    truth = fertjax.simulate(scenario, truth_women=women).truth
    tables = {
        name: truth[name].query("residence == 'all' and start <= 2010") for name in truth if "periods" in name
    }
    return tables | {"attribution": truth["attribution"]}


def beside(folder, scenario, truth):
    """A row for each measure and parity: the scenario's last period, and the quantiles of the countries'."""
    ours = truth["periods_by_parity"].query("residence == 'all' and start == 2010").set_index("parity")
    by_parity = countries(folder, scenario).groupby("parity")
    parts = [
        by_parity[theirs].quantile(SHARES).unstack().assign(measure=name, scenario=ours[name])
        for name, theirs in MEASURES.items()
    ]
    return pd.concat(parts).dropna().reset_index()


def true_class(truth):
    """The paper's classes for the true values."""
    periods = truth["periods"]
    ppr = truth["periods_by_parity"].pivot(index="start", columns="parity", values="ppr")[list(PARITIES)]
    progression = 1 - ppr[0].to_numpy() / periods["padtfr"].to_numpy()
    late = 1 - (1 - progression) / (1 - periods["b60"].to_numpy())
    columns = (periods[name].to_numpy() for name in ("padtfr", "median_interval", "b30", "b60"))
    values = with_residuals(statistics_of(IndicatorSeries(*columns, late, ppr.to_numpy())), PAPER_LINES)
    codes = categorise(values)
    return {name: (*LABELS[name], None)[int(codes[name])] for name in ("stopping", "postponement", "spacing")}


@style.styled()
def draw(comparisons, path):
    figure = style.new_figure(9, 4.6)
    axes = figure.subplots(2, len(comparisons), sharex=True, sharey="row")
    for column, (scenario, table) in zip(axes.T, comparisons.items(), strict=True):
        for ax, (_, rows) in zip(column, table.groupby("measure", sort=False), strict=True):
            parity = rows["parity"]
            ax.fill_between(parity, rows[0], rows[1], color=style.PALE, label="Real countries: all")
            ax.fill_between(parity, rows[0.1], rows[0.9], color=style.SKY, lw=0, label="Their middle 80%")
            ax.plot(parity, rows[0.5], color=style.BLUE, lw=0.8, label="Their median")
            ax.plot(parity, rows["scenario"], "o-", color=style.VERMILION, ms=3, label="Scenario (synthetic)")
        column[0].set_title(scenario, size=8)
        column[1].set(xlabel="Parity", xticks=np.arange(0, 10, 2))
    axes[0, 0].set(ylabel="Progression ratio", ylim=(0, 1))
    axes[1, 0].set(ylabel="Median interval (months)")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    path.write_bytes(style.render(figure, for_print=False).png)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("--women", type=int, default=1_000_000, help="behind the true values")
    parser.add_argument("--figure", type=Path, default=Path("docs/realistic_scenarios.png"))
    given = parser.parse_args()
    comparisons, rows = {}, []
    for scenario in CLASSES:
        truth = true_values(scenario, given.women)
        table = comparisons[scenario] = beside(given.folder, scenario, truth)
        padtfr = truth["periods"]["padtfr"]
        rows.append(
            {
                "scenario": scenario,
                "padtfr": f"{padtfr.iloc[0]:.1f} to {padtfr.iloc[-1]:.1f}",
                "within all": f"{table['scenario'].between(table[0], table[1]).sum()} of {len(table)}",
                "within 80%": table["scenario"].between(table[0.1], table[0.9]).sum(),
                "class": ", ".join(map(str, true_class(truth).values())),
                **truth["attribution"].set_index("mechanism")["children"].round(2),
            }
        )
    draw(comparisons, given.figure)
    print(f"Synthetic data\n{pd.DataFrame(rows).to_string(index=False)}")


if __name__ == "__main__":
    main()
