"""Check a draft and make the record, counting every woman and birth that is left out."""

import datetime

import numpy as np
from jaxtyping import Bool, Int

from fertjax.data import checks
from fertjax.data.histograms import MAX_PARITY
from fertjax.data.histories import CLASSES, GIVEN_FACTOR, UNKNOWN, BirthHistories, Trait, year_of
from fertjax.data.survey_options import MAX_AGE
from fertjax.data.surveys.births import checked_births
from fertjax.data.surveys.calendars import calendar_of, months_to_add
from fertjax.data.surveys.draft import NOT_ASKED, Draft
from fertjax.data.surveys.screening import note_possible_surveys, refuse_idle_maps, rows_of_women
from fertjax.data.surveys.sheet import variable_key
from fertjax.data.surveys.traits import standard_trait
from fertjax.data.surveys.variables import Numbers, integers, no_such_column, whole_within
from fertjax.runtime.errors import InputError

WEIGHTED = ("dhs", "mics", "ipums-dhs", "nsfg")
"""The programmes whose every survey has weights."""


def assemble(draft: Draft, first_year: int) -> BirthHistories:
    """The record of one survey. Its name is settled later, among all the surveys that are read."""
    variables = draft.variables
    refuse_idle_maps(draft)
    women = rows_of_women(draft)
    keep = women.copy()
    note_possible_surveys(draft)
    synthetic = bool((variables.number("synthetic") == 1).any())
    months = _convert_dates(draft, synthetic, first_year)
    age = _ages(draft)
    parity = draft.children()
    if draft.births and not len(draft.births.mother) and (parity > 0).any():
        draft.births = None
    if draft.births and (np.isnan(draft.interview).all() or np.isnan(draft.born).all()):
        if "births" in variables.request.options.map:
            raise variables.sheet.error(
                "--map births needs the dates of the interview and of her own birth too"
            )
        draft.notes.append("its births are not used, since it lacks the interview's date or the woman's own")
        draft.births = None
    reasons = {
        **draft.excluded,
        "have no weight above zero": ~((draft.weight > 0) & np.isfinite(draft.weight)),
        "have no possible age": ~whole_within(age, MAX_AGE),
        "have no known number of children": ~whole_within(parity, MAX_PARITY),
    }
    if draft.births:
        reasons["lack the date of their birth or interview"] = ~(draft.interview > draft.born)
    left_out = {}
    for reason, applies in reasons.items():
        if (applies & keep).any():
            left_out[reason] = integers(age[applies & keep], np.int8, MAX_AGE)
            keep &= ~applies
    if not keep.any():
        causes = "; ".join(f"{len(ages):,} {reason}" for reason, ages in left_out.items())
        raise NoWomenError(f"{variables.sheet.origin}: none of its women can be used: {causes}")

    births, complete, history_months = checked_births(draft, parity, age, keep, months)
    lacks_childless = not draft.mothers_only and checks.lacks_childless(parity[keep], age[keep])
    if lacks_childless:
        draft.notes.append(checks.NOBODY_CHILDLESS)
    used = variables.used_columns()
    cluster, stratum = _design(draft, keep)
    traits = _traits(draft)
    wealth = _wealth(draft)
    dated = draft.interview[keep & ~np.isnan(draft.interview)]
    factors = _all_women_factors(draft, keep)
    ever_married = draft.ever_married or bool(factors) or _nobody_is_single(traits, age, keep)
    is_in_doubt = draft.blanks_tell_universe and not (ever_married or "marital" in traits)
    # Where nobody has 0 children, the blanks more likely stand for that.
    if is_in_doubt and (parity[keep] == 0).any() and _asked_only_some(draft, parity, age, women, keep):
        ever_married = True
        draft.notes.append(checks.ASKED_ONLY_SOME)
    record = BirthHistories(
        survey=variables.label("survey") or "",
        country=draft.given_country or draft.country,
        year=draft.year or (year_of(float(np.median(dated))) if len(dated) else None),
        programme=draft.programme,
        weight=draft.weight,
        cluster=cluster,
        stratum=stratum,
        interview=np.nan_to_num(draft.interview, nan=UNKNOWN).astype(np.int16),
        born=np.nan_to_num(draft.born, nan=UNKNOWN).astype(np.int16),
        age=integers(age, np.int8, MAX_AGE),
        parity=integers(parity, np.int8, MAX_PARITY),
        living=integers(_living(draft, parity), np.int8, MAX_PARITY),
        complete=complete,
        births=births,
        own_children=draft.own_children,
        traits=traits,
        wealth=None if wealth is None else wealth.astype(np.float32),
        wealth_measure="" if wealth is None else variables.name("wealth"),
        mothers_only=draft.mothers_only,
        lacks_childless=lacks_childless,
        lacks_weights=draft.programme in WEIGHTED
        and "weight" not in (*variables.chosen, *variables.request.options.map),
        history_months=history_months,
        set_aside=tuple(name for key, name in variables.sheet.names.items() if key not in used),
        top=draft.top,
        synthetic=synthetic,
        left_out=left_out,
        origin=variables.sheet.origin,
        all_women=factors,
        ever_married=ever_married,
        notes=tuple(draft.notes),
    )
    return record if keep.all() else record.subset(keep)


class NoWomenError(InputError):
    """A sample has nobody to count, as when a census did not ask about children."""


def _convert_dates(draft: Draft, synthetic: bool, first_year: int) -> int:
    """Make the women's dates Gregorian, blank the codes for no answer, and return the shift in months."""
    if np.nanmin(draft.interview, initial=np.inf) > 9999 and np.isfinite(draft.interview).any():
        raise draft.variables.sheet.error(
            f"{draft.variables.name('interview')} is too large for a century "
            "month code; a spreadsheet's day numbers must be saved as dates such as 1994-07-15"
        )
    is_date = (draft.interview > 0) & (draft.interview < 9990)
    draft.interview = np.floor(np.where(is_date, draft.interview, np.nan))
    draft.born = np.floor(np.where(np.abs(draft.born) < 9990, draft.born, np.nan))
    if np.isnan(draft.interview).all():
        return 0
    middle = float(np.nanmedian(draft.interview))
    calendar = draft.variables.request.options.calendar
    months = draft.months if calendar is None else months_to_add(calendar, middle)
    year = year_of(middle + months)
    if not synthetic and not first_year <= year <= datetime.date.today().year:
        shifted = f" after {months:+} months for its calendar" if months else ""
        raise draft.variables.sheet.error(
            f"its interviews would fall in {year}{shifted}, which cannot be; dates must be century "
            "month codes, and --calendar says which calendar they are in"
        )
    name = draft.variables.name("interview")
    is_bare = not (draft.variables.is_text(name) or name in draft.variables.sheet.formats)
    if is_bare and calendar is None and not synthetic and (doubt := checks.doubt_of_date_scale(year)):
        draft.notes.append(doubt)
    local = calendar_of(draft.given_country or draft.country)
    if local and is_bare and calendar is None and draft.programme in ("mapped", "mics"):
        draft.notes.append(
            f"its dates are taken as Gregorian; say which with --calendar {local} or --calendar gregorian"
        )
    if months:
        draft.notes.append(f"its dates are not Gregorian, and were moved by {months:+} months")
    draft.interview = np.where(np.abs(draft.interview - middle) <= 1200, draft.interview + months, np.nan)
    draft.born = np.where(np.abs(draft.born - middle) <= 12 * MAX_AGE, draft.born + months, np.nan)
    first, last = np.nanmin(draft.interview), np.nanmax(draft.interview)
    if last - first > 36 and "survey" not in draft.variables:
        draft.notes.append(
            f"its interviews run from {year_of(first)} to {year_of(last)} and are taken as one survey; "
            "--map survey=COLUMN separates several"
        )
    return months


def _ages(draft: Draft) -> Numbers:
    """The stated age, which knows the day of birth, or else the age by months."""
    months = draft.interview - draft.born
    by_dates = months // 12
    if np.nanmax(months, initial=0) == 50 * 12:
        # The survey stops at 49, so a birthday in the month of the interview was still to come.
        by_dates = np.minimum(by_dates, 49)
    stated = np.floor(draft.age)
    if (far := np.abs(stated - by_dates) > 1).any():
        draft.notes.append(f"{far.sum():,} women's stated age is over a year from their age by dates")
    return np.where(np.isnan(stated), by_dates, stated)


def _living(draft: Draft, parity: Numbers) -> Numbers:
    living = np.where(draft.living <= parity, draft.living, np.nan)
    if draft.births is not None:
        mother, alive = draft.births.mother, draft.births.alive
        all_known = np.bincount(mother, alive != UNKNOWN, len(parity)) == parity
        living = np.where(np.isnan(living) & all_known, np.bincount(mother, alive == 1, len(parity)), living)
    return np.where(parity == 0, 0, living)


def _design(
    draft: Draft, keep: Bool[np.ndarray, " row"]
) -> tuple[Int[np.ndarray, " row"], Int[np.ndarray, " row"]]:
    """Number the strata and, within them, the clusters. Without clusters each woman is her own."""
    variables = draft.variables
    stratum = variables.key(*draft.strata)
    cluster = variables.key("cluster")
    if not cluster.any():
        cluster = np.arange(len(keep))
    cluster = stratum * len(keep) + cluster
    numbered = np.zeros((2, len(keep)), dtype=np.int32)
    numbered[:, keep] = [np.unique(key[keep], return_inverse=True)[1] for key in (cluster, stratum)]
    return numbered[0], numbered[1]


def _traits(draft: Draft) -> dict[str, Trait]:
    variables, traits = draft.variables, dict(draft.traits)
    now, then = traits.get("residence"), traits.get("childhood")
    if now and then and now.labels == then.labels == CLASSES["residence"]:
        known = (now.class_index != UNKNOWN) & (then.class_index != UNKNOWN)
        moved = now.class_index != then.class_index
        traits["migration"] = standard_trait("migration", np.where(known, moved, UNKNOWN))
    for name in variables.request.columns:
        if name in (*traits, "age", "parity"):
            continue
        if variable_key(name) in variables.columns:
            traits[name] = variables.trait_of(variable_key(name))
        elif name not in (*CLASSES, "region"):
            raise no_such_column(variables.sheet, name, "which --by, --where or traits names")
    return traits


def _wealth(draft: Draft) -> Numbers | None:
    """The fifth of the wealth ranking, from 1 to 5, or a measure that the user has named."""
    variables = draft.variables
    if "wealth" in draft.traits:
        place = draft.traits["wealth"].class_index
        return np.where(place == UNKNOWN, np.nan, place + 1.0)
    if "wealth" in variables and not variables.is_text(variables.name("wealth")):
        mapped = "wealth" in variables.request.options.map or draft.programme == "mapped"
        return variables.number("wealth") if mapped else None
    return None


def _all_women_factors(draft: Draft, keep: Bool[np.ndarray, " row"]) -> dict[str, Numbers]:
    """The all-women factors, which a file may hold as they are or times 100. None is below 1."""
    factors = {}
    own, is_mapped = draft.variables.number("all_women"), "all_women" in draft.variables.request.options.map
    given = {GIVEN_FACTOR: own} if is_mapped else {"total": own} | draft.all_women
    if is_mapped and not ((own[keep] >= 0.999) & (own[keep] < 100_000)).any():
        raise draft.variables.sheet.error(
            "--map all_women needs factors of 1 or more, as they are or times 100"
        )
    for role, values in given.items():
        if np.isnan(values[keep]).all():
            continue
        values = values / (100 if np.nanmedian(values[keep]) >= 50 else 1)
        if (bad := ~((values[keep] >= 0.999) & (values[keep] < 1000))).all():
            continue
        if (values[keep][~bad] > 1).any():
            if bad.any():
                draft.notes.append(f"{bad.sum():,} women have no all-women factor ({role}), and get 1")
            factors[role] = np.where((values >= 1) & (values < 1000), values, 1.0)
    return factors


def _asked_only_some(
    draft: Draft,
    parity: Numbers,
    age: Numbers,
    women: Bool[np.ndarray, " row"],
    keep: Bool[np.ndarray, " row"],
) -> bool:
    not_asked, not_interviewed = np.zeros((2, len(keep)), bool)
    for reason, applies in draft.excluded.items():
        (not_asked if reason.startswith(NOT_ASKED) else not_interviewed)[applies] = True
    has_no_answer = women & ~not_interviewed & (not_asked | ~whole_within(parity, MAX_PARITY))
    rows = keep | has_no_answer
    return checks.asked_only_some(not_asked[rows], has_no_answer[rows], age[rows])


def _nobody_is_single(traits: dict[str, Trait], age: Numbers, keep: Bool[np.ndarray, " row"]) -> bool:
    """No population marries all its women, so such a sample was drawn from the ever-married."""
    marital = traits.get("marital")
    if marital is None or marital.labels != CLASSES["marital"]:
        return False
    if (marital.class_index[keep] == UNKNOWN).mean() > 0.02:
        return False
    enough = (age[keep] < 25).sum() >= 30 or keep.sum() >= 1000
    return bool(enough and not marital.among("never married")[keep].any())
