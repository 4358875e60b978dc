"""Limits on an input's size, which are checked before the memory and time for it are spent."""

from fertjax.runtime.errors import InputError

MAX_BYTES = 256 << 20
"""Of a table's file, and of what it unpacks to."""
MAX_CELLS = 30_000_000
MAX_COLUMNS = 5_000
MAX_FIELDS = 100_000
"""The columns of a survey file."""
MAX_ROW_CHARACTERS = 4_000_000

MAX_DICTIONARY_BYTES = 64 << 20
MAX_DICTIONARY_TAGS = 4_000_000

# Real data, even a table that is expanded to a row for each woman, pack less well than this.
MOST_PACKING, ALWAYS_UNPACKED_BYTES = 1000, 512 << 20
MOST_ROWS_PER_BYTE, ALWAYS_READ_ROWS = 10, 10_000_000


def check_size(origin: str, rows: int, columns: int) -> None:
    """Refuse a table past the limits."""
    if columns > MAX_COLUMNS:
        raise InputError(f"{origin}: it has {columns:,} columns, past the limit of {MAX_COLUMNS:,}")
    if rows * max(columns, 1) > MAX_CELLS:
        raise InputError(f"{origin}: it has more cells than the limit of {MAX_CELLS:,}; split the table")


def row_too_long(origin: str, row: int) -> InputError:
    """The error for a row of text past the limit."""
    return InputError(
        f"{origin}, row {row}: it is longer than the limit of {MAX_ROW_CHARACTERS:,} characters"
    )


def most_unpacked(packed_bytes: int) -> int:
    """The bytes that a compressed file of this size can plausibly hold."""
    return max(ALWAYS_UNPACKED_BYTES, MOST_PACKING * packed_bytes)


def packed_too_well(origin: str) -> InputError:
    """The error for a file that unpacks past `most_unpacked`."""
    return InputError(
        f"{origin}: it unpacks past the limit of {MOST_PACKING} times its own size; "
        "if you trust it, unpack it yourself, or save it without compression"
    )


def check_rows(origin: str, rows: int, file_bytes: int) -> None:
    """Refuse a count of rows that no real file of this size has."""
    if rows > (most := max(ALWAYS_READ_ROWS, MOST_ROWS_PER_BYTE * file_bytes)):
        raise InputError(
            f"{origin}: it has more rows than the limit of {most:,} for a file of its size; it is damaged, "
            "or only repeats itself. If you trust it, save it as CSV without compression"
        )
