"""The figures that a demographer compares with a survey's report before trusting the file.

Under one woman-year gives no rate, nor does an age that only a few women reached by a birthday, such as 45 in
the NSFG. Intervals come from complete histories, and use the DHS variable `b11` if it is there; twins each
count, with the interval and order of their delivery. Groups are domains of the whole design.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from fertjax.data import measures
from fertjax.data.design import Design
from fertjax.data.histograms import CLOSED, PROVENANCE
from fertjax.data.histories import UNKNOWN, BirthHistories
from fertjax.data.inputs import Inputs, gather_surveys, raise_or_skip_faults
from fertjax.data.measures import END_AGE, Domain, Estimate
from fertjax.data.quality import indices_of, previous_surveys, warn_of_faults
from fertjax.data.selection import Selection
from fertjax.data.survey_options import WEIGHTS, SurveyOptions, sort_options, whole_range
from fertjax.runtime.command import command
from fertjax.runtime.errors import InputError, hold_warnings, listed, record_fault
from fertjax.runtime.options import check_choice
from fertjax.runtime.progress import with_progress

Labels = tuple[tuple[str, str], ...]


@command(uses_jax=False)
def rates(
    surveys: Inputs,
    *,
    by: str | Sequence[str] = (),
    where: str | Sequence[str] = (),
    months: str = "1-36",
    single_ages: bool = False,
    weights: str = "survey",
    progress: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """Return fertility rates, mean children ever born, median birth intervals and indices of data quality.

    `months` counts back from each woman's interview. `options` say how the files are read, as for
    `tabulate`. The table has a row for each survey, group, measure and range of ages or birth orders,
    with its design-based standard error.
    """
    (reading,) = sort_options(options, SurveyOptions)
    check_choice("weights", weights, (None, *WEIGHTS))
    window = whole_range("months", str(months), 480, "1-36")
    selection = Selection.parse(where, by)
    if taken := [name for name in selection.by if name in ("survey", PROVENANCE, *Estimate._fields)]:
        raise InputError(f"--by cannot be {taken[0]}, which is a column of the result")
    records, faults = gather_surveys(surveys, reading, selection.columns, gaps=True)
    rows: list[dict[str, object]] = []
    width, weighted = 1 if single_ages else 5, weights != "none"
    previous = previous_surveys(records)
    for survey in with_progress("counted survey", records, len(records)):
        with record_fault(faults):
            earlier = _domains_if_any(previous.get(survey), selection, weighted)
            rows += list(_rows(survey, earlier, selection, window, width, weighted))
    raise_or_skip_faults(faults, any_good=bool(rows), skip_bad=reading.skip_bad)
    warn_of_faults(records, weighted)
    table = pd.DataFrame(rows).astype({"year": "Int64"})
    return table[[*table.columns.drop(list(Estimate._fields)), *Estimate._fields]]


def _domains(
    survey: BirthHistories, selection: Selection, factor: np.ndarray | None, weighted: bool
) -> dict[Labels, Domain]:
    design, ones = Design.of(survey), np.ones(len(survey))
    groups = list(selection.groups(survey, ones > 0))
    if not groups:
        raise InputError(f"{survey.location}: no woman meets the conditions")
    weight, factor = survey.weights(weighted), ones if factor is None else factor
    return {
        tuple(labels.items()): Domain(survey, design, members, weight, factor) for labels, members in groups
    }


def _domains_if_any(
    survey: BirthHistories | None, selection: Selection, weighted: bool
) -> dict[Labels, Domain]:
    """In silence, since that survey's own rows say what is wrong with it."""
    with hold_warnings(), suppress(InputError):
        if survey is not None:
            return _domains(survey, selection, selection.all_women_factor(survey), weighted)
    return {}


def _rows(
    survey: BirthHistories,
    earlier: dict[Labels, Domain],
    selection: Selection,
    window: tuple[int, int],
    width: int,
    weighted: bool,
) -> Iterator[dict[str, object]]:
    if survey.mothers_only:
        survey.require_births("birth intervals")
    for note in _cautions(survey, Design.of(survey), window):
        survey.warn(note)
    intervals = None if survey.births is None else measures.closed_intervals(survey)
    factor = selection.all_women_factor(survey)
    about = {"survey": survey.survey, **survey.carried, "universe": survey.universe(factor)}
    for group, domain in _domains(survey, selection, factor, weighted).items():
        labels = dict(group)
        estimates: list[Estimate] = []
        if not survey.mothers_only:
            if intervals is not None:
                estimates += _period_rates(domain, window, width, " ".join(labels.values()))
                estimates += measures.mean_age_at_first_birth(domain, window)
            estimates += measures.mean_parities(domain)
        if intervals is not None:
            estimates += measures.median_intervals(domain, intervals)
        for index in indices_of(domain, earlier.get(group)):
            numbers = index.estimate, index.se, float(index.n), float(index.weighted_n)
            estimates.append(Estimate(index.measure, None, None, *numbers))
        for estimate in estimates:
            yield about | labels | estimate._asdict()


def _period_rates(domain: Domain, window: tuple[int, int], width: int, group: str) -> list[Estimate]:
    """With the reason for a total fertility that is blank."""
    survey, estimates = domain.survey, list(measures.period_rates(domain, window, width))
    if survey.history_months is not None and window[1] > survey.history_months:
        raise InputError(
            f"{survey.location}: its histories reach back {survey.history_months} months only; give "
            f"--months {min(window[0], 1)}-{survey.history_months} or fewer"
        )
    if any(one.measure == "tfr" and np.isnan(one.estimate) for one in estimates):
        empty = [one.ages for one in estimates if one.measure == "asfr" and np.isnan(one.estimate)]
        whose = f"the group {group} has" if group else "it has"
        survey.warn(
            f"{whose} no total fertility, as too few of its women were aged {listed(empty)} in those months"
        )
    return estimates


def _cautions(survey: BirthHistories, design: Design, window: tuple[int, int]) -> Iterator[str]:
    if survey.mothers_only:
        yield "a births file lacks the childless women, so it gives intervals but no rates and no mean parity"
    elif survey.births is None:
        yield "it has no birth histories, so it gives mean children ever born but no rates and no intervals"
    elif (oldest := measures.oldest_age_at_risk(survey, window)) < END_AGE - 5:
        yield (
            f"hardly a woman was over {oldest} in those months, so total fertility stops at the age in `ages`"
        )
    if survey.births is not None and survey.history_months is not None:
        if (survey.births.reported_gap == UNKNOWN).all():
            yield "it gives no intervals: those that began before its histories need the DHS variable b11"
    elif survey.births is not None and not survey.complete.all():
        yield "rates count the dated births only, and intervals come from the complete histories only"
    if survey.top != CLOSED:
        yield f"the mean counts {survey.top} or more children as {survey.top}"
    if len(design.stratum) == len(survey):
        yield "without clusters (--map cluster=COLUMN), standard errors take the women as drawn one by one"
    if design.single_cluster_strata:
        yield (
            f"{design.single_cluster_strata} of its {design.stratum.max() + 1} strata have one cluster; for "
            "standard errors, such a cluster is compared with the mean of all clusters"
        )
