"""Turn the dates of Ethiopian, Nepali and Afghan surveys Gregorian, and refuse an implausible year."""

from datetime import date

from fertjax.data.histories import year_of
from fertjax.runtime.errors import InputError

OF_COUNTRY = {
    **dict.fromkeys(("et", "ethiopia"), "ethiopian"),
    **dict.fromkeys(("np", "nepal"), "nepali"),
    **dict.fromkeys(("af", "afghanistan"), "afghan"),
}
_FIRST_YEAR = {"dhs": 1970, "ipums-dhs": 1970, "wfs": 1970, "mics": 1990, "nsfg": 1970}


def months_to_add(calendar: str | int, interview: float, stated_year: float | None = None) -> int:
    """The shift for a survey whose middle interview has this code, and whose own year may be stated."""
    if isinstance(calendar, int):
        return calendar
    if calendar == "ethiopian":
        return 92
    if calendar == "nepali":
        # The 1996 survey counts months from the Bikram Sambat year 2000, and later ones from 1900.
        return 519 if interview < 900 else -681
    if calendar == "afghan":
        # The Solar Hijri year Y begins on 21 March of Y + 621, so its first month lies mostly in April.
        known = stated_year is not None and 1350 <= stated_year <= 1450
        base = 100 * round((stated_year - interview / 12) / 100) if known and stated_year else 1300
        return 12 * (base + 621 - 1900) + 3
    return 0


def check_year(interview: float, programme: str, origin: str, months: int) -> None:
    """Stop at a survey that would lie in the future, or before its programme began."""
    year = year_of(interview)
    if not _FIRST_YEAR.get(programme, 1900) <= year <= date.today().year:
        shifted = f" after {months:+} months for its calendar" if months else ""
        raise InputError(
            f"{origin}: its interviews would fall in {year}{shifted}, which cannot be; dates must be century "
            "month codes, and --calendar says which calendar they are in"
        )
