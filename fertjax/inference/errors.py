"""How inference refuses a request."""


class SettingError(ValueError):
    """A setting cannot be used. The message names it and gives the valid choices."""
