"""What data on women and births must satisfy, whatever the source. Every reader brings its columns here."""

from collections.abc import Iterable, Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int, Shaped

from fertjax.runtime.errors import listed, warn

PerRow = Shaped[np.ndarray, " row"]
Mask = Bool[np.ndarray, " row"]

ALL_WOMEN, EVER_MARRIED, MOTHERS = "all", "ever-married", "mothers"
"""The universes: the women whom a sample stands for."""

FEWEST_CHILDLESS = ((20, 0.2), (25, 0.06), (np.inf, 0.01))
"""Below each age, the lowest share of childless women that is found even among the married."""
SURELY_SOME = 5
"""Where this many are expected, finding none has a chance under 1%."""
NOBODY_CHILDLESS = "nobody is childless, so it holds mothers only, and its results do not stand for all women"
ROWS_OF_BIRTHS = "each mother has as many rows as children, as in a file of births, so she is counted once"
ROWS_OF_EVENTS = (
    "if its rows are events, such as pregnancies, the women who had none are missing, and its results do not "
    "stand for all women"
)
ASKED_ONLY_SOME = (
    "so many women have no answer on children that it is taken for a sample of the ever-married; "
    "a column of marital status would settle that"
)
FEW, MANY = 0.05, 0.2
"""Shares of the women."""
ENOUGH = 30
LONGEST_CUT_MONTHS = 130
YOUNG_MOTHER = 26
EARLIEST_HISTORIES = 1972
"""Hardly any survey took birth histories before this year."""
STATA_MONTH_ZERO = 721
"""The century month code of January 1960."""


def lacks_childless(parity: PerRow, age: PerRow | None = None, women: PerRow | None = None) -> bool:
    """Whether nobody is childless, among so many women that some must be. A row may count several `women`."""
    women = np.ones(len(parity)) if women is None else women
    if women[parity == 0].any():
        return False
    limits, shares = np.array(FEWEST_CHILDLESS).T
    group = -1 if age is None else limits[:-1].searchsorted(age, side="right")
    return bool((women * shares[group]).sum() >= SURELY_SOME)


def asked_only_some(not_asked: Mask, has_no_answer: Mask, age: PerRow) -> bool:
    """Whether the question on children seems to have been put to the ever-married alone.

    Then many adults were not asked; or, where a file has only blanks, the young lack an answer far more
    often than the old. `has_no_answer` includes those who were not asked.
    """
    answered = age[~has_no_answer]
    within = (age >= max(answered.min(), 15)) & (age <= min(answered.max(), 49))
    adults, young, old = within & (age >= 25), within & (age < 25), within & (age >= 30)
    if not_asked[adults].sum() >= max(ENOUGH, FEW * adults.sum()):
        return True
    if min(young.sum(), old.sum()) < ENOUGH:
        return False
    return bool(has_no_answer[young].mean() > MANY + 2 * has_no_answer[old].mean())


class Repetition(Enum):
    """Why identifiers repeat."""

    BIRTHS = auto()
    """Each mother has a row for each of her children, or for each recent one."""
    COPIES = auto()
    """The same woman is there again."""
    SURVEYS = auto()
    """Many different women share them, as when surveys are stacked."""
    CLASHES = auto()
    """A few different women share them."""


class Repeats(NamedTuple):
    kind: Repetition
    is_repeat: Mask
    """The rows whose identifier an earlier row has."""
    most_rows: int
    """Of one identifier."""


def find_repeats(
    identifier: Int[np.ndarray, " row"], parity: PerRow, answers: Sequence[PerRow]
) -> Repeats | None:
    """`identifier` numbers the women from 0. One woman's rows agree in `parity` and `answers`."""
    rows = np.bincount(identifier)
    if rows.max(initial=0) < 2:
        return None
    first = np.empty(len(rows), int)
    first[identifier[::-1]] = np.arange(len(identifier))[::-1]
    is_repeat = first[identifier] != np.arange(len(identifier))
    agrees = is_repeat.copy()
    for column in (parity, *answers):
        codes = pd.factorize(column)[0]
        agrees &= codes == codes[first[identifier]]
    if agrees.sum() < 0.9 * is_repeat.sum():
        are_many = is_repeat.mean() > MANY and is_repeat.sum() >= SURELY_SOME
        return Repeats(Repetition.SURVEYS if are_many else Repetition.CLASHES, is_repeat, rows.max())
    within_parity = (rows[identifier] <= parity)[is_repeat].mean() > 0.95
    is_by_birth = within_parity and is_repeat.mean() > MANY / 2
    return Repeats(Repetition.BIRTHS if is_by_birth else Repetition.COPIES, agrees, rows.max())


def repeats_by_parity(parity: Float[np.ndarray, " row"]) -> Mask | None:
    """The further rows of each mother, if every mother of k children has k rows in a run; else None."""
    parity = np.nan_to_num(parity, nan=-1).astype(int)
    starts = np.flatnonzero(np.diff(parity, prepend=-2))
    lengths, children = np.diff(starts, append=len(parity)), parity[starts].clip(min=1)
    # A file that is sorted by parity has few runs, whose lengths may be round by design.
    if (lengths % children).any() or (children > 1).sum() < max(2 * len(set(children)), 2 * SURELY_SOME):
        return None
    return (np.arange(len(parity)) - starts.repeat(lengths)) % children.repeat(lengths) > 0


def surplus_dates(
    mother: Int[np.ndarray, " birth"], date: Int[np.ndarray, " birth"], parity: PerRow
) -> Bool[np.ndarray, " birth"]:
    """Of births sorted by mother and date, the repeated dates that her parity cannot hold."""
    excess = np.bincount(mother, minlength=len(parity)) - parity
    repeats = (np.diff(mother, prepend=-1) == 0) & (np.diff(date, prepend=-1) == 0) & (excess[mother] > 0)
    places = np.flatnonzero(repeats)
    earlier_repeats = np.arange(len(places)) - np.searchsorted(mother[places], mother[places])
    repeats[places] = earlier_repeats < excess[mother[places]]
    return repeats


def months_of_cut_histories(
    months_ago: Float[np.ndarray, " birth"],
    mothers_age: Float[np.ndarray, " birth"],
    dated: PerRow,
    parity: PerRow,
) -> int | None:
    """How far back the histories reach, if they hold recent births only. `dated` counts each woman's."""
    reach = int(months_ago.max(initial=0))
    # Whole histories of a few dozen older mothers would reach back to when some of them were young.
    has_older_mothers = (mothers_age >= YOUNG_MOTHER + reach / 12).sum() >= 10 * SURELY_SOME
    lacks_births = (dated < parity).sum() >= max(MANY * (parity > 0).sum(), SURELY_SOME)
    return reach if has_older_mothers or (lacks_births and 0 < reach <= LONGEST_CUT_MONTHS) else None


def are_on_another_scale(possible: Bool[np.ndarray, " birth"]) -> bool:
    """Whether most births fall outside their mothers' lives, as they do when the scales differ."""
    return bool((~possible).sum() > max(possible.sum(), SURELY_SOME))


def parents_without_dates(dated: PerRow, parity: PerRow) -> int:
    """How many have children and no date at all, if the others have all theirs: so do men among women."""
    undated, short = (parity > 0) & (dated == 0), dated < parity
    stand_apart = undated.sum() >= max(0.9 * short.sum(), 0.05 * (parity > 0).sum(), SURELY_SOME)
    return int(undated.sum()) if stand_apart else 0


def doubt_of_date_scale(year: int) -> str | None:
    """What to tell the user if dates that were plain numbers put the interviews implausibly early."""
    if year >= EARLIEST_HISTORIES:
        return None
    return (
        f"as century month codes, its dates put the interviews in {year}; if they count months from 1960, "
        f"as Stata's do, give --calendar=+{STATA_MONTH_ZERO}, and if {year} is right, --calendar gregorian"
    )


def countries_merged_by(given: str | None, own: Iterable[object]) -> list[str]:
    """What to tell the user if `--country` gives one name to a file of several countries; else nothing."""
    countries = list(dict.fromkeys(str(one) for one in own if not pd.isna(one)))  # type: ignore[call-overload]
    if not given or len(countries) < 2:
        return []
    return [
        f"it holds several countries ({listed(countries)}), and --country makes them all {given}; to keep "
        "them apart, leave it out, or name only other files with --country FILE=CODE"
    ]


def warn_of_mixed_universes(population: str, universes: Iterable[tuple[str, object]]) -> None:
    """`universes` pairs each survey of one trend with its universe, which may be missing."""
    surveys: dict[str, list[str]] = {}
    for survey, universe in universes:
        if isinstance(universe, str) and universe:
            surveys.setdefault(universe, []).append(survey)
    if len(surveys) > 1:
        parts = " and ".join(f"{name} ({listed(list(dict.fromkeys(of)), 4)})" for name, of in surveys.items())
        warn(
            f"{population}: its trend joins the universes {parts}, so a change in who was asked passes for "
            "a change in fertility; compare surveys of one universe"
        )
