"""How the split of a decline moves when the women without a target follow another family."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from fertjax.data.histograms import Histograms
from fertjax.mixture import status
from fertjax.mixture.draws import INTERVAL
from fertjax.mixture.families import FAMILIES
from fertjax.mixture.fitting import fit_histograms
from fertjax.mixture.priors import Priors
from fertjax.mixture.settings import Settings
from fertjax.mixture.study.decomposition import PARAMETERS, decompose_change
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
            fit = fit_histograms(needed, _with_family(settings, family))
        is_ok = (fit.diagnostics["status"] == status.OK).to_numpy()
        if not is_ok.all():
            flagged = listed(np.array(names)[~is_ok].tolist())
            warn(f"no share under the family {family}, whose fit is not ok for {flagged}")
        draws = {name: fit.draws(name).reshape(len(names), -1).astype(float) for name in PARAMETERS}
        for table in filter(len, results):
            first, last = (row_of(table[end]) for end in ends)
            terms = decompose_change(*({name: draws[name][rows] for name in draws} for rows in (first, last)))
            share = terms.independent_symmetric.mean(axis=1) / terms.model_change.mean(axis=1)
            low, high = np.quantile(terms.independent_symmetric / terms.model_change, INTERVAL, axis=1)
            for end, values in (("", share), ("_lo", low), ("_hi", high)):
                table[f"{SHARE}_{family}{end}"] = np.where(is_ok[first] & is_ok[last], values, np.nan)
    return results


def _with_family(settings: Settings, name: str) -> Settings:
    """The same targets, and the same priors for the parameters that the families share."""
    family = FAMILIES[name]
    priors = Priors.parse(None, family.parameters, settings.targets, base=settings.priors)
    return replace(settings, family=family, priors=priors, sampler="auto")
