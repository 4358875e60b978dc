"""`index.html`: what each file in a folder of results holds."""

from collections.abc import Iterable, Mapping
from fnmatch import fnmatchcase
from html import escape
from pathlib import Path
from urllib.parse import quote

from fertjax.runtime.contents import INDEX_FILE

# A pattern for each file, in the order of the page. "COMMAND/" limits one to that command.
_CONTENTS = {
    "report.html": "The findings, figures and tables. Start here",
    "fit.svg": "Observed and fitted histograms",
    "summary.csv": "Each survey's estimates, 95% intervals and status",
    "hyperparameters.csv": "The intercepts, slopes, spreads and offsets of a pooled fit",
    "curves.csv": "Each group's smooth curves over cohorts",
    "parameters.csv": "Each number of your model, with its interval and diagnostics",
    "sweep/decomposition.csv": "The parts of each decline under each prior",
    "decomposition.csv": "Each decline, split into stopping at a target and the rest",
    "eras.csv": "The same for each fall from a peak cohort to a trough",
    "regions.csv": "The mean parts of the declines, by world region",
    "correlations.csv": "Stopping against mean parity, across surveys",
    "goodness.csv": "Tests of the mixture and of the pure Gamma-Poisson",
    "crossvalidation.csv": "Which of those two predicts better",
    "fitted.csv": "Observed and fitted shares of women, by parity",
    "deviations.csv": "Fitted less observed shares, averaged over surveys",
    "associations.csv": "Correlations of the estimates with covariates",
    "study/indicators.csv": "Each survey's covariates",
    "sweep/sensitivity.csv": "Whether the prior or the data hold each parameter",
    "sensitivity.csv": "The estimates when other women or children are counted",
    "sensitivity_surveys.csv": "The same, survey by survey",
    "protocol.csv": "Each run of the paper's sampler",
    "duplicates.csv": "The agreement of its two runs",
    "table_s[12].csv": "The paper's table of that number, from these data",
    "agreement.csv": "These estimates against the published ones",
    "agreement_surveys.csv": "The same, survey by survey",
    "sweep.csv": "Each survey's estimates under each prior",
    "priors.csv": "How far each prior moves them",
    "base.csv": "The estimates under the base prior",
    "ranking.csv": "How often each model predicts best",
    "families.csv": "Each model's score and estimates in each survey",
    "patterns.csv": "Each population's fall, and the pattern of its spread over parities",
    "cohorts.csv": "Total fertility by cohort",
    "ppr.csv": "Smoothed parity progression ratios by cohort",
    "contributions.csv": "Each parity's part in each change of total fertility",
    "survey_ppr.csv": "Each survey's own ratios",
    "projection_check.csv": "Projected ratios against those observed later",
    "outside_check.csv": "Total fertility against an outside series",
    "pathways.csv": "Each population's fall, and its classes of stopping, postponement and spacing",
    "pathways_to_four.csv": "The same for the fall down to four children",
    "indicators.csv": "Total fertility and birth intervals by period",
    "indicators_by_parity.csv": "Progression ratios and birth intervals by period and parity",
    "rates_by_duration.csv": "Birth rates by time since the last birth",
    "want_no_more.csv": "The share who want no more children, by parity",
    "differences.csv": "Differences between the groups of a country",
    "coefficients.csv": "The coefficients of the regressions",
    "notes.csv": "What the regressions left out or held fixed",
    "attribution.csv": "The children of each fall that are due to each mechanism",
    "separable.csv": "The same, with the sum of those that the data cannot tell apart",
    "paths.csv": "Each mechanism's part, year by year",
    "fertility.csv": "Fertility under each year's conditions",
    "stopping_split.csv": "Stopping, split into targets and curtailment",
    "stopping_by_parity.csv": "The share of mothers who stop after each birth",
    "behaviour.csv": "The model's parameters of spacing and postponement",
    "checks.csv": "Observed against fitted ratios, intervals and fertility",
    "optima.csv": "Where each search for the best fit ended",
    "comparison.csv": "Each method's verdict on each population",
    "trends.csv": "The fertility that each method sees",
    "quality.csv": "Checks of the surveys' ages and dates",
    "quality_series.csv": "The series behind those checks",
    "figure_*.csv": "The numbers behind that figure",
    "*.png": "A figure",
    "*.nc": "The posterior draws, for ArviZ",
    "run.json": "The settings, inputs, versions and warnings of the latest run",
}
_PAGE = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>The files of this folder</title>
<style>
body {{ max-width: 52rem; margin: 2rem auto; padding: 0 1rem; color: #1f2933; font: 16px/1.5 sans-serif; }}
td {{ padding: .3rem 1rem .3rem 0; border-top: 1px solid #d9dfe5; vertical-align: top; }}
table {{ border-spacing: 0; }} a {{ color: #00629b; overflow-wrap: anywhere; }}
@media (max-width: 34rem) {{ td {{ display: block; }} td + td {{ padding-top: 0; border: 0; }} }}
</style>
<h1>The files of this folder</h1>
{}
</html>
"""


def write_index(folder: Path, runs: Iterable[tuple[str, Mapping[str, Path], bool]]) -> None:
    """Each run is its command, the place of each of its files by name, and whether its data is synthetic."""
    sections = "\n".join(_section(*run) for run in runs)
    (folder / INDEX_FILE).write_text(_PAGE.format(sections), encoding="utf-8", errors="replace")


def description_of(command: str, name: str) -> tuple[int, str] | None:
    """A file's rank on the page, and what it holds."""
    for rank, (pattern, words) in enumerate(_CONTENTS.items()):
        if fnmatchcase(f"{command}/{name}" if "/" in pattern else name, pattern):
            return rank, words
    return None


def _section(command: str, files: Mapping[str, Path], synthetic: bool) -> str:
    empty = [name for name, path in files.items() if name.endswith(".csv") and _has_no_rows(path)]
    described = [(description_of(command, name), name) for name in files if name not in empty]
    rows = []
    for (_, words), name in sorted((found, name) for found, name in described if found):
        links = _link(name, name)
        if (pdf := f"{name.removesuffix('.png')}.pdf") in files:
            links += f" ({_link(pdf, 'PDF')})"
        rows.append(f"<tr><td>{links}</td><td>{escape(words)}</td></tr>")
    label = ", on synthetic data" if synthetic else ""
    lines = [f"<h2>From fertjax {escape(command)}{label}</h2>", "<table>", *rows, "</table>"]
    if empty:
        lines.append(f"<p>These inputs give no rows for {escape(', '.join(empty))}.</p>")
    return "\n".join(lines)


def _link(name: str, text: str) -> str:
    return f'<a href="{quote(name, errors="replace")}">{escape(text)}</a>'


def _has_no_rows(path: Path) -> bool:
    try:
        with path.open("rb") as table:
            table.readline()
            return not table.read(1)
    except OSError:
        return False
