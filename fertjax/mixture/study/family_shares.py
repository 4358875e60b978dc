"""How the split of a decline moves when the women without a target follow another family."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from fertjax.data.histograms import Histograms
from fertjax.mixture import status
from fertjax.mixture.families import FAMILIES
from fertjax.mixture.fitting import fit_histograms
from fertjax.mixture.priors import Priors
from fertjax.mixture.settings import Settings
from fertjax.mixture.study.splits import PARAMETERS, Splits
from fertjax.runtime.errors import hold_warnings, listed, warn

SHARE = "independent_symmetric_share"
OTHER_FAMILIES = ("cmp", "poisson")


def with_family_shares(
    tables: Sequence[pd.DataFrame],
    histograms: Histograms,
    settings: Settings,
    families: Sequence[str] = OTHER_FAMILIES,
) -> list[pd.DataFrame]:
    """The tables of declines, each with its parity-independent share under each family, and the interval.

    The surveys at the ends are fitted again, separately. A share is blank where either fit is not ok.
    """
    ends = ["first_survey", "last_survey"]
    names = list(dict.fromkeys(name for table in tables for name in table[ends].to_numpy().ravel()))
    columns = [f"{SHARE}_{family}{end}" for family in families for end in ("", "_lo", "_hi")]
    results = [table.assign(**dict.fromkeys(columns, np.nan)) for table in tables]
    if not names:
        return results
    needed = histograms.take([histograms.surveys.index(name) for name in names])
    row_of = pd.Index(names).get_indexer
    for family in families:
        with hold_warnings():
            fit = fit_histograms(needed, _with_family(settings, family), is_auxiliary=True)
        is_ok = (fit.diagnostics["status"] == status.OK).to_numpy()
        if not is_ok.all():
            flagged = listed(np.array(names)[~is_ok].tolist())
            warn(f"no share under the family {family}, whose fit is not ok for {flagged}")
        draws = fit.posterior.selected(PARAMETERS, settings.hardware)
        for table in filter(len, results):
            rows = np.column_stack([row_of(table[end]) for end in ends])
            # The shares do not depend on the observed change.
            summary = Splits(draws, rows, settings.hardware).of_each(observed=np.full(len(table), np.nan))
            summary[SHARE] = summary["independent_symmetric"] / summary["model_change"]
            for end in ("", "_lo", "_hi"):
                table[f"{SHARE}_{family}{end}"] = np.where(
                    is_ok[rows].all(axis=1), summary[SHARE + end], np.nan
                )
    return results


def _with_family(settings: Settings, name: str) -> Settings:
    """The same targets, and the same priors for the parameters that the families share."""
    family = FAMILIES[name]
    priors = Priors.parse(None, family.parameters, settings.targets, base=settings.priors)
    return replace(settings, family=family, priors=priors, sampler="auto")
