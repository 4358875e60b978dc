"""The data sets that `example:NAME` stands for. bundled/CREDITS.md says where each comes from."""

from pathlib import Path

from fertjax.runtime.errors import InputError

PREFIX = "example:"
BUNDLED = Path(__file__).parent / "bundled"
EXAMPLES = {
    "senegal": "senegal_dhs.csv",
    "gss": "us_gss.csv",
    "histories": "histories",
    "study313": "study313.csv",
    "table-s2": "hruschka_table_s2.csv",
}


def example_path(name: str) -> Path:
    """The file or folder of an example, named with or without its prefix."""
    key = name.removeprefix(PREFIX).strip().lower()
    if key not in EXAMPLES:
        valid = ", ".join(PREFIX + known for known in EXAMPLES)
        raise InputError(f"{name}: there is no such example; the examples are {valid}")
    return BUNDLED / EXAMPLES[key]
