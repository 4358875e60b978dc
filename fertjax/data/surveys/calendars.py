"""Turn the dates of Ethiopian, Nepali and Afghan surveys Gregorian."""

CALENDAR_OF_COUNTRY = {
    **dict.fromkeys(("et", "eth", "ethiopia"), "ethiopian"),
    **dict.fromkeys(("np", "npl", "nepal"), "nepali"),
    **dict.fromkeys(("af", "afg", "afghanistan"), "afghan"),
}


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
