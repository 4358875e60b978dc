"""The study's results in words, and the names that its report gives to columns."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from fertjax.data.places import places_of_surveys, surveys_with_places
from fertjax.data.receipt import counted
from fertjax.report.answer import percentage, range_of
from fertjax.report.page import Finding

Tables = Mapping[str, pd.DataFrame]

COLUMN_LABELS = {
    "q0": "Stop at none",
    "q_ps": "Stop at a target",
    "lam": "Parity-independent mean",
    "variance": "Parity-independent variance",
    "theta": "Shape",
    "mean_stoppers": "Mean of stoppers",
    "mean_parity": "Mean parity",
    "ppr_drop_2": "Drop from PPR 1-2 to 2-3",
    "ppr_drop_3": "Drop from PPR 2-3 to 3-4",
    "interval_variance": "Variance of median intervals",
    "share_primary": "Primary education or more",
    "share_secondary": "Secondary education or more",
    "mean_wealth": "Mean wealth",
    "mean_wealth_quintile": "Wealth quintile within the survey",
    "mixture": "Mixture",
    "gamma_poisson": "Pure Gamma-Poisson",
}
FAMILY_SHARES = {
    "independent_symmetric_share": "Gamma-Poisson",
    "independent_symmetric_share_cmp": "CMP",
    "independent_symmetric_share_poisson": "Poisson",
}
_FLOOR = "The model can find over 40% where no woman has a target."
PROBABLE, LIKELY = 0.8, 0.95
DECISIVE_ERRORS = 2


def has_family_shares(declines: pd.DataFrame) -> bool:
    """A study of a user's model, or of a fit with another family, has none."""
    return len(declines) > 0 and set(FAMILY_SHARES) <= set(declines.columns)


def findings(tables: Tables, run: Mapping[str, Any]) -> Iterator[Finding]:
    """Yield the study's findings, the most important first."""
    summary = tables["summary"]
    trusted = summary[(summary["status"] == "ok") | run["settings"]["keep_flagged"]]
    named = surveys_with_places(summary, run)
    if tables["figure_s1"].empty:
        yield _no_decline(trusted, run)
    else:
        yield from _declines(tables["figure_s1"], tables["regions"], len(tables["eras"]), named)
    yield from _families(tables)
    if len(trusted):
        yield _stopping(trusted, tables["associations"], run["settings"].get("separate_fits", False), named)
    yield _goodness(tables["goodness"], len(summary))
    if len(compared := tables["crossvalidation"].query("reliable")):
        margin = DECISIVE_ERRORS * compared["elpd_diff_se"]
        better, worse = (compared["elpd_diff"] > margin).sum(), (compared["elpd_diff"] < -margin).sum()
        yield Finding(
            f"It predicts clearly better than a model without targets in {better} of {len(compared)}",
            f"By leave-one-woman-out cross-validation, at {DECISIVE_ERRORS} standard errors. The pure "
            f"Gamma-Poisson predicts clearly better in {worse}.",
        )
    if flagged := (summary["status"] != "ok").sum():
        fate = "They are used all the same" if len(trusted) == len(summary) else "They are left out"
        yield Finding(
            f"{flagged} of {len(summary)} fits cannot be trusted",
            f"{fate} in the declines, associations and figures. The warnings give the reasons and remedies.",
        )
    else:
        least = summary[["ess_bulk", "ess_tail"]].min().min()
        yield Finding(
            "Every fit converged",
            f"The worst R-hat is {summary['rhat'].max():.4f}, and the least effective sample size "
            f"{least:.0f}.",
        )


def _no_decline(trusted: pd.DataFrame, run: Mapping[str, Any]) -> Finding:
    dates = trusted.reindex(columns=["year", "cohort"]).groupby(places_of_surveys(trusted, run)).nunique()
    if (dates > 1).any(axis=None):
        least = run["settings"]["min_decline"]
        reason = f"mean parity did not fall by {least:g} children from a first trusted survey to a last"
    else:
        reason = "that needs trusted surveys of one place at two dates"
    return Finding(f"There is no decline to split: {reason}", "--pair compares any two surveys.")


def _verdict(noun: str, probability: float) -> str:
    if 1 - PROBABLE < probability < PROBABLE:
        return f"It is unclear whether the {noun} is mostly parity-independent"
    return f"The {noun} is probably {'not ' if probability < 0.5 else ''}mostly parity-independent"


def _declines(
    declines: pd.DataFrame, regions: pd.DataFrame, eras: int, named: Mapping[str, str]
) -> Iterator[Finding]:
    p = declines["p_mostly_independent"]
    noun = "decline" if (declines["change"] < 0).all() else "change"
    if len(declines) == 1:
        decline = declines.iloc[0]
        first, last = (named.get(survey, survey) for survey in decline[["first_survey", "last_survey"]])
        yield Finding(
            _verdict(noun, p.iloc[0]),
            f"From {first} to {last}, observed mean parity changed by {decline['change']:z.2f}. The "
            f"posterior probability that most of this is parity-independent is {percentage(p.iloc[0])}.",
        )
    else:
        of_eras = f" The count includes {counted(eras, 'era')} of decline across cohorts." if eras else ""
        yield Finding(
            f"{(p > 0.5).sum()} of {len(declines)} {noun}s mostly parity-independent",
            f"That is, more likely than not. The posterior probability is over {LIKELY:.0%} for "
            f"{(p > LIKELY).sum()}, and under {1 - LIKELY:.0%} for {(p < 1 - LIKELY).sum()}." + of_eras,
        )
    overall = regions[regions["region"] == "all"]
    if len(overall) == 1 and pd.notna((row := overall.iloc[0])["independent_symmetric_share"]):
        share, low, high = (row[f"independent_symmetric_share{end}"] for end in ("", "_lo", "_hi"))
        yield Finding(
            f"{share:z.0%} of the {'average ' if len(declines) > 1 else ''}{noun} is parity-independent",
            f"The 95% interval is {low:z.0%} to {high:z.0%}. Stopping at a target accounts for the rest, in "
            "the split that gives each part half of their interaction.",
        )


def _families(tables: Tables) -> Iterator[Finding]:
    ends = ["first_survey", "last_survey"]
    parts = [tables[name] for name in ("decomposition", "eras") if len(tables[name])]
    if not parts:
        return
    declines = pd.concat(parts).drop_duplicates(ends).merge(tables["figure_s1"][ends])
    shares = declines.filter(list(FAMILY_SHARES)).dropna(axis=1, how="all").dropna()
    if shares.shape[1] < 2 or shares.empty:
        return
    means = shares.mean()
    text = ", ".join(f"{means[column]:z.0%} under the {FAMILY_SHARES[column]}" for column in shares.columns)
    switching = ((shares > 0.5).nunique(axis=1) > 1).sum()
    span = range_of(means.drop("independent_symmetric_share", errors="ignore"), "z.0%")
    reversal = f", which reverses {counted(switching, 'verdict')}" if switching else ""
    yield Finding(
        f"Under other distributions for women with no target, {span} is parity-independent{reversal}",
        f"The parity-independent share is {text}. This choice decides which part is the larger in "
        f"{switching} of {counted(len(shares), 'decline')}.",
    )


def _stopping(
    trusted: pd.DataFrame, associations: pd.DataFrame, are_separate: bool, named: Mapping[str, str]
) -> Finding:
    least, most = (trusted.sort_values("q_ps").iloc[end] for end in (0, -1))
    if len(trusted) == 1:
        interval = f"The 95% interval is {most['q_ps_lo']:.0%} to {most['q_ps_hi']:.0%}."
        return Finding(f"{most['q_ps']:.0%} of women stop at a target", f"{interval} {_FLOOR}")
    text = (
        f"Fewest in {named[least['survey']]}, most in {named[most['survey']]}; the childless are not counted."
    )
    correlations = associations.query("estimate == 'q_ps' and covariate == 'mean_parity'")
    if len(correlations):
        row = correlations.sort_values("n").iloc[-1]
        where = {"not US": " outside the US", "US": " of the US"}.get(str(row["samples"]), "")
        where += ", each fitted by itself with the Gamma-Poisson" if are_separate else ""
        text += f" Over {row['n']} surveys{where}, its correlation with mean parity is {row['r']:z.2f}."
    shares = f"{least['q_ps']:.0%} to {most['q_ps']:.0%}"
    return Finding(f"From survey to survey, {shares} of women stop at a target", f"{text} {_FLOOR}")


def _goodness(goodness: pd.DataFrame, count: int) -> Finding:
    rejected = goodness.groupby("model")["rejected"].sum()
    return Finding(
        f"A test of fit rejects the model in {rejected['mixture']} of {counted(count, 'survey')}",
        "The pure Gamma-Poisson, in which nobody stops at a target, is rejected in "
        f"{rejected['gamma_poisson']}. The test is a bootstrapped chi-square with Holm's correction, at 5%.",
    )
