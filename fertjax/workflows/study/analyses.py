"""The analyses of a study, each from the mixture's fit to its tables, or to a line on what it needs."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from fertjax.data.histograms import PROVENANCE, with_provenance
from fertjax.data.histories import BirthHistories
from fertjax.data.selection import Selection
from fertjax.data.survey_options import TabulationOptions
from fertjax.mixture.fitting import fit_histograms
from fertjax.mixture.result import Fit, renamed
from fertjax.mixture.settings import Settings
from fertjax.mixture.study import associations, figure_data, goodness, published, sensitivity
from fertjax.mixture.study.decomposition import decompose_draws
from fertjax.mixture.study.family_shares import with_family_shares
from fertjax.mixture.study.splits import PARAMETERS
from fertjax.runtime.errors import collect_warnings, listed, warn
from fertjax.workflows.decompose import rows_of_summary

Tables = dict[str, pd.DataFrame]

_ENOUGH = f"{associations.FEWEST_SURVEYS} or more trusted surveys"
_ASSOCIATION_NEEDS = {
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
_SENSITIVITY_NEEDS = {
    "women": "it needs survey files that hold both single and ever-married women, or histograms of both that "
    "a column universe tells apart as all and ever-married",
    "children": "it needs survey files that record which children are alive, or histograms of both that a "
    "column children_counted tells apart as born and living",
}


@dataclass(frozen=True)
class Analyses:
    """Each analysis returns its tables by name, and notes in `left_out` what it could not do and why."""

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

    @property
    def by(self) -> list[str] | None:
        """The columns of the summary that came from `--by`."""
        names = Selection.parse((), self.tabulation.by).by
        return [name for name in names if name in self.fit.summary] or None

    def declines(self, **choices: Any) -> Tables:
        """Return the decomposition, its eras and regions, Table S.1, and the data of Figures 5 and S.1."""
        split = decompose_draws(
            self.fit.summary,
            self.fit.posterior.selected(PARAMETERS, self.settings.hardware)[rows_of_summary(self.fit)],
            by=self.by,
            keep_flagged=self.keep_flagged,
            hardware=self.settings.hardware,
            **choices,
        )
        if split.decomposition.empty and split.eras.empty:
            self.left_out["The decomposition, Table S.1 and Figures 5 and S.1"] = (
                f"they need a fall of {choices['min_decline']:g} children between two trusted surveys of one "
                "country, with a column year or cohort; --pair compares any two"
            )
        tables = {name: getattr(split, name) for name in ("decomposition", "eras", "regions")}
        return tables | self._mark_synthetic(
            table_s1=published.table_s1(split.decomposition),
            figure_5=figure_data.regions(split.regions),
            figure_s1=figure_data.declines(split.decomposition, split.eras),
        )

    def family_shares(self, tables: Tables) -> Tables:
        """Return the declines and eras, with their shares under other families."""
        names = ("decomposition", "eras")
        extended = with_family_shares([tables[name] for name in names], self.fit.histograms, self.settings)
        return dict(zip(names, extended, strict=True))

    def descriptions(self) -> Tables:
        """Return the data of Figures 2 to 4, Table S.2, and its agreement with the paper's."""
        trusted = self.trusted
        if trusted.empty:
            self.left_out["Figures 1 to 3"] = "they need a survey whose status is ok, or --keep-flagged"
        if (history := figure_data.history(trusted)).empty:
            self.left_out["Figure 4"] = (
                "it needs two trusted surveys of one country, with a column cohort or year"
            )
        table_s2 = published.table_s2(self.fit)
        beside = published.beside_published(table_s2.loc[trusted.index])
        return self._mark_synthetic(
            figure_2=figure_data.estimates(trusted),
            figure_3=figure_data.targets(self.fit, trusted),
            figure_4=history,
            table_s2=table_s2,
            agreement=sensitivity.agreement(beside, ["quantity"], "published", "fertjax"),
            agreement_surveys=beside,
        )

    def goodness(self) -> Tables:
        """Return the tests of fit, the cross-validation, the fitted shares, their deviations and Figure 1."""
        priors = self.settings.priors
        self.fit.posterior.summarised(self.settings.hardware, means=True)
        family = {name: prior for name, prior in priors.distributions.items() if name in priors.parameters}
        pure_priors = replace(priors, targets=(), distributions=family)
        pure_settings = replace(self.settings, targets=(), priors=pure_priors)
        with collect_warnings("the pure Gamma-Poisson: "):
            pure_fit = fit_histograms(self.fit.histograms, pure_settings, is_auxiliary=True)
        own = Settings.from_options(family=self.fit.family_option(), targets=self.settings.targets)
        as_fitted = replace(self.settings, family=own.family, priors=own.priors)
        # The pure model goes first: it is rejected more often, which takes the longer bootstrap.
        models = [(pure_fit, pure_settings), (self.fit, as_fitted)]
        pure, mixture = goodness.assess(models, pool_tail=not self.tabulation.paper)
        fitted = goodness.fitted_table(self.fit, mixture, pure)
        compared = goodness.comparison_table(mixture, pure)
        reliable = mixture.crossvalidation.table["reliable"] & pure.crossvalidation.table["reliable"]
        if shaky := compared["survey"][~reliable].tolist():
            warn(f"cross-validation is unreliable where one woman sways the fit: {listed(shaky)}")
        tests = pd.concat([mixture.table, pure.table]).sort_index(kind="stable")
        return self._mark_synthetic(
            goodness=self._with_input_columns(tests),
            crossvalidation=self._with_input_columns(compared),
            fitted=fitted,
            deviations=goodness.deviations_table(fitted, {goodness.MIXTURE: mixture, goodness.PURE: pure}),
            figure_1=figure_data.examples(fitted, self.trusted),
        )

    def associations(self) -> Tables:
        """Return each survey's indicators, and the correlations of the estimates with covariates."""
        histograms, summary = self.fit.histograms, self.fit.summary
        indicators = associations.indicators(histograms, self.histories, self.tabulation)
        carried = summary.iloc[:, 1 : 1 + histograms.carried.shape[1]]
        carried = carried.rename(columns=renamed(carried.columns, indicators.columns))
        covariates, partly_text = associations.covariates_of(carried)
        table = pd.concat([summary[["mean_parity", *associations.ESTIMATES]], indicators, carried], axis=1)
        table = table.loc[self.trusted.index]
        correlations = associations.associations(table, covariates)
        done = {*correlations["covariate"], "year", "cohort"}
        needs = {name: f"{_ENOUGH} that differ in it" for name in covariates if name not in done}
        needs |= dict.fromkeys(partly_text, "numbers or blanks, and some of its values are text")
        for what, (names, kind) in _ASSOCIATION_NEEDS.items():
            if {*done, *needs}.isdisjoint(names):
                needs[what] = f"{_ENOUGH} {kind}"
        if correlations.empty:
            self.left_out["The associations"] = f"they need {_ENOUGH}, in the US or outside it"
        else:
            for name, need in needs.items():
                self.left_out[f"The association with {name}"] = f"it needs {need}"
        indicators = self._with_input_columns(indicators)
        return self._mark_synthetic(indicators=indicators, associations=correlations)

    def sensitivity(self) -> Tables:
        """Return the paired estimates under other choices of women and children, and their agreement."""
        options = (self.histories, self.tabulation, self.settings, self.keep_flagged)
        parts = []
        for variant in sensitivity.VARIANTS:
            parts.append(sensitivity.paired_estimates(variant, self.fit, *options))
            if parts[-1].empty:
                self.left_out[f"The comparison of {variant.title}"] = _SENSITIVITY_NEEDS[variant.option]
        pairs = pd.concat([part for part in parts if len(part)] or parts)
        agreement = sensitivity.agreement(pairs, ["comparison", "quantity"], "baseline", "alternative")
        return self._mark_synthetic(sensitivity=agreement, sensitivity_surveys=pairs)

    def protocol(self, runs: pd.DataFrame) -> Tables:
        """Return the runs of the paper's protocol and its duplicate chains; both empty for any other fit."""
        chains = sensitivity.duplicates(self.fit)
        return self._mark_synthetic(protocol=runs, duplicates=chains if len(runs) else chains.head(0))

    def _with_input_columns(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return a table that is indexed by survey number, with the input's columns added."""
        carried = self.fit.histograms.carried
        return table.join(carried.rename(columns=renamed(carried.columns, table.columns)))

    def _mark_synthetic(self, **tables: pd.DataFrame) -> Tables:
        """Return the tables, with a mark on every row that may rest on a synthetic survey."""
        histograms = self.fit.histograms
        made_up = np.array(histograms.surveys, object)[histograms.synthetic]
        for name, table in tables.items():
            if len(made_up) and PROVENANCE not in table:
                marked = table["survey"].isin(made_up) if "survey" in table else np.ones(len(table), bool)
                tables[name] = with_provenance(table, marked)
        return {name: table.reset_index(drop=True) for name, table in tables.items()}
