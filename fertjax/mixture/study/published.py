"""Tables S.1 and S.2 of Hruschka et al. (2019) from a fit, and the fit beside their own Table S.2."""

import pandas as pd
from scipy.special import expit, softmax

from fertjax.data.examples import example_path
from fertjax.mixture.result import Fit

COMPARED = ("mean_parity", "q0", "q_ps", "lam", "mean_stoppers")


def table_s1(decomposition: pd.DataFrame) -> pd.DataFrame:
    """The paper's columns, then `group` and `status` where the decomposition has them."""
    columns = ["country", "start", "region", "span", "start_fertility", "change"]
    return decomposition.filter([*columns, "stopping_share", "independent_share", "group", "status"])


def table_s2(fit: Fit) -> pd.DataFrame:
    """A row per survey. As in the paper, shares come from the betas' posterior means, not their own."""
    means = {name: by_chain.mean(axis=1) for name, by_chain in fit.posterior.chain_means.items()}
    stops = [k for k in fit.posterior.targets if k]
    q0, q_ps = expit(means["logit q0"]), expit(means["logit q_ps"])
    target = stops @ softmax([means[f"log q{k}"] for k in stops], axis=0)
    table = fit.summary.assign(q0=q0, q_ps=q_ps, mean_stoppers=q_ps * target / (q0 + q_ps))
    table = table.reindex(columns=_published().columns)
    if (table["n"] % 1 == 0).all():
        table["n"] = table["n"].astype(int)
    is_ok = fit.summary["status"] == "ok"
    return table if is_ok.all() else table.assign(status=fit.summary["status"])


def beside_published(ours: pd.DataFrame) -> pd.DataFrame:
    """A row for each quantity of each survey that the paper has too.

    Surveys are matched by name, unless the paper has one of the same country and size within a year:
    its names take the year of fieldwork loosely, and a `b` for a second survey.
    """
    published = _published().set_index("survey", drop=False)
    described = published[["survey", "country", "year", "n"]].to_numpy()
    by_size = {(country, year + gap, n): name for name, country, year, n in described for gap in (-1, 0, 1)}
    rows = []
    for row in ours.to_dict("records"):
        name = by_size.get((row["country"], row["year"], row["n"]), row["survey"])
        if row["survey"] in published.index and published["n"][row["survey"]] == row["n"]:
            name = row["survey"]
        if name in published.index:
            match = published.loc[name]
            rows += [(row["survey"], name, match["n"] == row["n"], q, match[q], row[q]) for q in COMPARED]
    columns = ["survey", "published_as", "same_n", "quantity", "published", "fertjax"]
    return pd.DataFrame(rows, columns=columns)


def _published() -> pd.DataFrame:
    return pd.read_csv(example_path("table-s2"), keep_default_na=False)
