"""Turn the dates of Ethiopian, Nepali and Afghan surveys Gregorian."""

from fertjax.data.countries import identify

_CALENDARS = {"Ethiopia": "ethiopian", "Nepal": "nepali", "Afghanistan": "afghan"}


def calendar_of(country: str | None) -> str | None:
    """The calendar of a country's surveys, unless it is the Gregorian. Any code or name will do."""
    if country and len(country) == 2:
        return {"ET": "ethiopian", "NP": "nepali", "AF": "afghan"}.get(country.upper())
    return _CALENDARS.get(identify([country])[country].name) if country else None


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
        base = 1300
        if stated_year is not None and 1350 <= stated_year <= 1450:
            base = 100 * round((stated_year - interview / 12) / 100)
        return 12 * (base + 621 - 1900) + 3
    return 0
