"""The report of `fertjax study`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from fertjax.data.places import places_of_surveys
from fertjax.data.receipt import counted
from fertjax.data.stoppers import MEANING_OF_STOPPERS
from fertjax.report.page import Block, Details, Figure, Gallery, LeftOut, Page, Paragraph, Section, Table
from fertjax.report.study.answer import countries_of, places_in_brief
from fertjax.report.study.findings import (
    COLUMN_LABELS,
    FAMILY_SHARES,
    Tables,
    findings,
    has_family_shares,
)
from fertjax.report.study.gallery import sketches
from fertjax.report.study.layouts import FIGURES
from fertjax.report.study_figures import MOST_ROWS
from fertjax.report.style import Picture
from fertjax.runtime.provenance import OWN_MODEL

MOST_SKETCHES = 1000
_ACROSS_COUNTRIES = ("figure_2", "figure_4", "figure_5")
_LABELS = COLUMN_LABELS | {
    "n": "n",
    "r": "r",
    "p": "p",
    "r_lo": "95% from",
    "r_hi": "to",
    "q_ps_lo": "95% from",
    "q_ps_hi": "to",
    "p_mixture": "p, mixture",
    "p_gamma_poisson": "p, pure",
    "ppc_p": "Predictive p",
    "elpd_diff": "Gain in elpd",
    "elpd_diff_se": "Its SE",
    "rhat": "R-hat",
    "ess_bulk": "Bulk ESS",
    "ess_tail": "Tail ESS",
    "ess": "ESS",
    "p_mostly_independent": "P(mostly independent)",
    **{column: f"Independent share, {family}" for column, family in FAMILY_SHARES.items()},
}
_DECIMALS = {"p": 4, "p_mixture": 5, "p_gamma_poisson": 5, "rhat": 4, "slope": 3}
_DECIMALS |= dict.fromkeys(("elpd_diff", "elpd_diff_se"), 1)
_DECIMALS |= dict.fromkeys(("n", "ess", "ess_bulk", "ess_tail"), 0)
_DECIMALS |= dict.fromkeys(("mean_deviation", "mean_absolute", "largest_absolute", "mean_difference"), 3)
_CODED = ("estimate", "covariate", "quantity", "model")
_AGREEMENT = "comparison quantity n r slope intercept mean_difference largest_absolute ratio"
_FAMILIES = {
    "negbin": "a Gamma-Poisson distribution",
    "poisson": "a Poisson distribution",
    "cmp": "a Conway-Maxwell-Poisson distribution",
}


@dataclass(frozen=True)
class StudyReport:
    """`tables` are named as their files, and `pictures` as in `FIGURES`."""

    tables: Tables
    pictures: Mapping[str, Picture]
    run: Mapping[str, Any]

    def page(self) -> Page:
        summary = self.tables["summary"]
        settings = self.run["settings"]
        family = _FAMILIES.get(settings["family"], f"the distribution {settings['family']}")
        source = (
            " The estimates are the draws of a model of your own." if settings["sampler"] == OWN_MODEL else ""
        )
        about = Paragraph(
            "The model has two kinds of women. Some stop at a target number of children. The others have no "
            f"target, and their births follow {family}, whose mean is called parity-independent. Both are "
            f"inferred from the shape of a histogram: no woman was asked.{source}"
        )
        left_out = [LeftOut(what, because) for what, because in self.run["left_out"].items()]
        run = {name: value for name, value in self.run.items() if name != "left_out"}
        countries = countries_of(self.tables, self.run)
        few, general = countries.are_few, list(findings(self.tables, self.run))
        meaning: list[Block] = [about, Paragraph(MEANING_OF_STOPPERS), *left_out]
        across: list[Block] = [*self._figures(_ACROSS_COUNTRIES), *self._regions()]
        figures = list(self._figures([name for name in FIGURES if not few or name not in _ACROSS_COUNTRIES]))
        sections: dict[str, Sequence[Block]] = {
            "Findings": [*countries.lead(), *general, *meaning] if few else [*general, *meaning],
            "Each country": countries.stories({}),
            "Figures": [*figures, Details("The paper's figures that compare countries", across)]
            if few
            else [*figures, *self._regions()],
            "Declines": list(self._declines()),
            "Surveys": [*self._table("summary", "Posterior means", self._survey_columns())],
            "Observed and fitted": list(self._gallery()),
            "Goodness of fit": list(self._goodness()),
            "Associations": list(self._associations()),
            "Sensitivity": [
                *self._table("sensitivity", "The first estimate regressed on the second", _AGREEMENT)
            ],
            "Beside the paper": list(self._published()),
            "Convergence": list(self._convergence()),
        }
        made_up = summary["provenance"].isin(["synthetic"]).sum() if self.run["synthetic"] else 0
        banner: bool | str = bool(made_up)
        if 0 < made_up < len(summary):
            banner = f"{made_up} of the {len(summary)} surveys are made up."
        return Page(
            f"How fertility fell: {places}"
            if (places := places_in_brief(countries))
            else "How fertility fell",
            [Section(title, blocks) for title, blocks in sections.items()],
            f"{counted(len(summary), 'survey')} of {summary['n'].sum():,.0f} women, by the method of "
            "Hruschka, Sear, Hackman and Drake (2019)",
            banner,
            run,
        )

    def _table(
        self, name: str, caption: str, columns: str, frame: pd.DataFrame | None = None
    ) -> Iterator[Table]:
        """Those of the columns that a table has, or nothing if it has no rows."""
        frame = self.tables[name] if frame is None else frame
        frame = frame.filter(columns.split())
        if "country" in frame:
            frame = frame.assign(country=places_of_surveys(frame, self.run))
        frame = frame.assign(**{name: frame[name].replace(COLUMN_LABELS) for name in _CODED if name in frame})
        labels = {column: column.replace("_", " ").capitalize() for column in frame.columns} | _LABELS
        if not has_family_shares(frame):
            labels["independent_symmetric_share"] = "Independent share"
        if len(frame):
            yield Table(frame, caption, labels, _DECIMALS, f"{name}.csv")

    def _survey_columns(self) -> str:
        provenance = self.tables["summary"].get("provenance")
        is_mixed = provenance is not None and provenance.nunique(dropna=False) > 1
        columns = "survey country year cohort n mean_parity q0 q_ps q_ps_lo q_ps_hi lam mean_stoppers status"
        return f"{columns} provenance" if is_mixed else columns

    def _figures(self, names: Sequence[str]) -> Iterator[Figure]:
        for name in names:
            table_name, _, caption = FIGURES[name]
            if name in self.pictures:
                table = self.tables[table_name]
                number = name.removeprefix("figure_").replace("s", "S.")
                if name == "figure_4" and (country := table["name"].iloc[0]):
                    caption = f"{country}. {caption}"
                if name in ("figure_5", "figure_s1") and len(table) > MOST_ROWS:
                    caption += f" These are the first {MOST_ROWS} of the {len(table)} rows of {name}.csv."
                yield Figure(self.pictures[name], f"Figure {number}. {caption}", caption)

    def _declines(self) -> Iterator[Block]:
        terms = "name group first_survey last_survey change p_mostly_independent stopping independent"
        terms += f" interaction {' '.join(FAMILY_SHARES)} status"
        if has_family_shares(self.tables["decomposition"]) or has_family_shares(self.tables["eras"]):
            yield Paragraph(
                "Each parity-independent share is given under three families for the women without a "
                "target: the paper's Gamma-Poisson; the Conway-Maxwell-Poisson, which can also be narrower "
                "than a Poisson; and the Poisson. Where they differ, the split rests on the choice of "
                "family more than on the data."
            )
        yield from self._table("decomposition", "Changes between two surveys, in children per woman", terms)
        yield from self._table("eras", "Falls from a peak cohort to the next trough", terms)

    def _regions(self) -> Iterator[Block]:
        shares = "name group declines change stopping_share independent_share p_mostly_independent"
        yield from self._table("regions", "Regional means", shares)

    def _gallery(self) -> Iterator[Block]:
        summary, tests = self.tables["summary"], self.tables["goodness"].query("model == 'mixture'")
        shown, notes = summary.head(MOST_SKETCHES).to_dict("records"), {}
        for row, rejected in zip(shown, tests["rejected"], strict=False):
            remarks = [f"{row['n']:,.0f} women, {row['q_ps']:.0%} stop"]
            if rejected:
                remarks.append("mixture rejected")
            if row["status"] != "ok":
                remarks.append(row["status"])
            if str(row.get("provenance")) == "synthetic":
                remarks.append("synthetic")
            notes[row["survey"]] = "; ".join(remarks)
        text = (
            "Women by number of children. Grey bars are observed. The solid blue line is the mixture, in a "
            "band that would hold 95% of new samples, and the dashed orange line is the pure Gamma-Poisson."
        )
        if len(summary) > MOST_SKETCHES:
            text += f" These are the first {MOST_SKETCHES}; fitted.csv has all."
        yield Paragraph(text)
        yield Gallery(sketches(self.tables["fitted"], notes))

    def _goodness(self) -> Iterator[Block]:
        tests = self.tables["goodness"].set_index(["model", "survey"])
        mixture, pure = tests.loc["mixture"], tests.loc["gamma_poisson"]
        columns = {
            "p_mixture": mixture["p"],
            "mixture_rejected": mixture["rejected"],
            "ppc_p": mixture["ppc_p"],
            "p_gamma_poisson": pure["p"],
            "pure_rejected": pure["rejected"],
        }
        table = self.tables["crossvalidation"][["survey", "elpd_diff", "elpd_diff_se", "reliable"]]
        yield Paragraph(
            "A small p says that a model misses the histogram, and so does a small posterior predictive p. "
            "The gain in elpd, from crossvalidation.csv, is how much better the mixture predicts each woman "
            "when she is left out of the fit. With hundreds of thousands of women any model is rejected, so "
            "look at the size of the deviations too."
        )
        shown = " ".join(["survey", *columns, *table.columns[1:]])
        table = table.join(pd.DataFrame(columns), "survey")
        yield from self._table("goodness", "Tests of both models", shown, table)
        shown = "model samples parity surveys mean_deviation mean_absolute largest_absolute"
        deviations = self._table("deviations", "Predicted less observed shares", shown)
        yield Details("Mean deviations by parity", list(deviations))

    def _associations(self) -> Iterator[Block]:
        shown = "samples estimate covariate n r r_lo r_hi p slope"
        for table in self._table("associations", "Correlations across surveys", shown):
            if self.run["settings"].get("separate_fits"):
                yield Paragraph(
                    "These rest on a separate fit of each survey with the Gamma-Poisson, and not on the "
                    "estimates above, which a model may have shrunk towards a covariate."
                )
            yield Paragraph(
                "The intervals and p-values take the surveys to be independent, which those of one country "
                "are not. The progression ratios (PPR) come from the same histograms as the estimates."
            )
            yield table

    def _published(self) -> Iterator[Block]:
        for table in self._table("agreement", "These estimates regressed on Table S.2", _AGREEMENT):
            rows = self.tables["agreement_surveys"].drop_duplicates("survey")
            text = (
                f"The paper's Table S.2 has {len(rows)} of these surveys, {rows['same_n'].sum()} of them "
                "with the same number of women. Its estimates are rounded to two decimals."
            )
            if "provenance" in rows:
                text += " Synthetic histograms replicate nothing, however well they agree."
            yield Paragraph(text)
            yield table

    def _convergence(self) -> Iterator[Block]:
        yield Paragraph(
            "A fit has converged when its R-hat is below 1.01 and both effective sizes reach 400."
        )
        worst = self.tables["summary"].sort_values("rhat", ascending=False, na_position="first")
        shown = "survey rhat ess_bulk ess_tail rounds status"
        yield from self._table("summary", "The worst first", shown, worst)
        yield from self._table("duplicates", "The second chain regressed on the first", _AGREEMENT)
        shown = "survey chain attempt run acceptance geweke_z ess passed"
        for table in self._table("protocol", "", shown):
            yield Details("Every run of the paper's protocol", [table])
