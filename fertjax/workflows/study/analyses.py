"""The analyses of a study, each from the mixture's fit to its tables, or to a line on what it needs."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from fertjax.data.histograms import PROVENANCE, SYNTHETIC
from fertjax.data.histories import BirthHistories
from fertjax.data.selection import Selection
from fertjax.data.survey_options import TabulationOptions
from fertjax.mixture.fitting import fit_histograms
from fertjax.mixture.result import Fit, renamed
from fertjax.mixture.settings import Settings
from fertjax.mixture.study import associations, figure_data, goodness, published, sensitivity
from fertjax.mixture.study.decomposition import decompose_draws
from fertjax.runtime.errors import collect_warnings, listed, warn
from fertjax.workflows.decompose import draws_of

Tables = dict[str, pd.DataFrame]

_ENOUGH = f"{associations.FEWEST_SURVEYS} or more trusted surveys"
_NEEDS = {
    "education": (
        ("share_primary", "share_secondary"),
        "from files that record schooling, or with a column share_primary or share_secondary",
    ),
    "wealth": (("mean_wealth",), "with absolute wealth, from a column mean_wealth or --map wealth=COLUMN"),
    "progression ratios": (("ppr_drop_2", "ppr_drop_3"), "with single parities up to 3"),
    "birth intervals": (
        ("interval_variance",),
        f"from files with birth histories, each with at least {associations.FEWEST_INTERVALS} sixth births",
    ),
}
_OTHER_WAY = {
    "women": "it needs survey files that hold both single and ever-married women, or histograms of both that "
    "a column universe tells apart as all and ever-married",
    "children": "it needs survey files that record which children are alive, or histograms of both that a "
    "column children_counted tells apart as born and living",
}


@dataclass(frozen=True)
class Analyses:
    """`left_out` gathers what could not be done, and why."""

    fit: Fit
    settings: Settings
    histories: Sequence[BirthHistories]
    tabulation: TabulationOptions
    keep_flagged: bool
    left_out: dict[str, str] = field(default_factory=dict)

    @property
    def trusted(self) -> pd.DataFrame:
        """The rows of the summary that the figures and associations use."""
        return self.fit.summary[(self.fit.summary["status"] == "ok") | self.keep_flagged]

    def declines(self, **choices: Any) -> Tables:
        summary = self.fit.summary
        by = [name for name in Selection.parse((), self.tabulation.by).by if name in summary] or None
        found = decompose_draws(summary, draws_of(self.fit), by=by, keep_flagged=self.keep_flagged, **choices)
        if found.decomposition.empty and found.eras.empty:
            self.left_out["The decomposition, Table S.1 and Figures 5 and S.1"] = (
                f"they need a fall of {choices['min_decline']:g} children between two trusted surveys of one "
                "country, with a column year or cohort; --pair compares any two"
            )
        tables = {name: getattr(found, name) for name in ("decomposition", "eras", "regions")}
        return tables | self._labelled(
            table_s1=published.table_s1(found.decomposition),
            figure_5=figure_data.regions(found.regions),
            figure_s1=figure_data.declines(found.decomposition, found.eras),
        )

    def descriptions(self) -> Tables:
        """The figures of the estimates themselves, and Table S.2 beside the paper's."""
        trusted, table_s2 = self.trusted, published.table_s2(self.fit)
        if trusted.empty:
            self.left_out["Figures 1 to 3"] = "they need a survey whose status is ok, or --keep-flagged"
        if (history := figure_data.history(trusted)).empty:
            self.left_out["Figure 4"] = (
                "it needs two trusted surveys of one country, with a column cohort or year"
            )
        beside = published.beside_published(table_s2.loc[trusted.index])
        return self._labelled(
            figure_2=figure_data.estimates(trusted),
            figure_3=figure_data.targets(self.fit, trusted),
            figure_4=history,
            table_s2=table_s2,
            agreement=sensitivity.agreement(beside, ["quantity"], "published", "fertjax"),
            agreement_surveys=beside,
        )

    def goodness(self) -> Tables:
        priors = self.settings.priors
        family = {name: one for name, one in priors.distributions.items() if name in priors.parameters}
        plain = replace(self.settings, targets=(), priors=replace(priors, targets=(), distributions=family))
        with collect_warnings("the pure Gamma-Poisson: "):
            pure_fit = fit_histograms(self.fit.histograms, plain)
        mixture = goodness.check(self.fit, self.settings, pool_tail=not self.tabulation.paper)
        pure = goodness.check(pure_fit, plain, pool_tail=not self.tabulation.paper)
        fitted = goodness.fitted_table(self.fit, mixture, pure)
        compared = goodness.comparison_table(mixture, pure)
        if shaky := compared["survey"][
            ~mixture.left_out.table["reliable"] | ~pure.left_out.table["reliable"]
        ].tolist():
            warn(f"cross-validation is unreliable where one woman sways the fit: {listed(shaky)}")
        return self._labelled(
            goodness=self._carrying(pd.concat([mixture.table, pure.table]).sort_index(kind="stable")),
            crossvalidation=self._carrying(compared),
            fitted=fitted,
            deviations=goodness.deviations_table(fitted, {goodness.MIXTURE: mixture, goodness.PURE: pure}),
            figure_1=figure_data.examples(fitted, self.trusted),
        )

    def associations(self) -> Tables:
        histograms, summary = self.fit.histograms, self.fit.summary
        marks = associations.indicators(histograms, self.histories, self.tabulation)
        carried = summary.iloc[:, 1 : 1 + histograms.carried.shape[1]]
        carried = carried.rename(columns=renamed(carried.columns, marks.columns))
        covariates, spoilt = associations.covariates_of(carried)
        table = pd.concat([summary[["mean_parity", *associations.ESTIMATES]], marks, carried], axis=1)
        table = table.loc[self.trusted.index]
        found = associations.associations(table, covariates)
        done = {*found["covariate"], "year", "cohort"}
        needs = {name: f"{_ENOUGH} that differ in it" for name in covariates if name not in done}
        needs |= dict.fromkeys(spoilt, "numbers or blanks, and some of its values are text")
        for what, (names, kind) in _NEEDS.items():
            if {*done, *needs}.isdisjoint(names):
                needs[what] = f"{_ENOUGH} {kind}"
        if found.empty:
            self.left_out["The associations"] = f"they need {_ENOUGH}, in the US or outside it"
        else:
            self.left_out.update(
                {f"The association with {name}": f"it needs {needs[name]}" for name in needs}
            )
        return self._labelled(indicators=self._carrying(marks), associations=found)

    def sensitivity(self) -> Tables:
        parts = []
        for variant in sensitivity.VARIANTS:
            options = (self.histories, self.tabulation, self.settings, self.keep_flagged)
            parts.append(sensitivity.paired(variant, self.fit, *options))
            if parts[-1].empty:
                self.left_out[f"The comparison of {variant.title}"] = _OTHER_WAY[variant.option]
        pairs = pd.concat([part for part in parts if len(part)] or parts)
        found = sensitivity.agreement(pairs, ["comparison", "quantity"], "baseline", "alternative")
        return self._labelled(sensitivity=found, sensitivity_surveys=pairs)

    def protocol(self, runs: pd.DataFrame) -> Tables:
        """`runs` is empty unless the fit followed the paper's protocol."""
        chains = sensitivity.duplicates(self.fit).iloc[: None if len(runs) else 0]
        return self._labelled(protocol=runs, duplicates=chains)

    def _carrying(self, table: pd.DataFrame) -> pd.DataFrame:
        """With the input's own columns, for a table that is indexed by survey number."""
        carried = self.fit.histograms.carried
        return table.join(carried.rename(columns=renamed(carried.columns, table.columns)))

    def _labelled(self, **tables: pd.DataFrame) -> Tables:
        """Mark the rows of a synthetic survey, and every row that may rest on one."""
        histograms = self.fit.histograms
        made_up = np.array(histograms.surveys, object)[histograms.synthetic]
        for name, table in tables.items():
            if len(made_up) and PROVENANCE not in table:
                marked = table["survey"].isin(made_up) if "survey" in table else np.ones(len(table), bool)
                tables[name] = (
                    table.assign(provenance=np.where(marked, SYNTHETIC, "")) if marked.any() else table
                )
        return {name: table.reset_index(drop=True) for name, table in tables.items()}
