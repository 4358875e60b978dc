"""The rows of a table that is text, of which a long one is refused before it is split."""

import csv
import io
from collections.abc import Iterator
from functools import partial

from fertjax.data import limits


def refuse_endless_line(data: bytes, origin: str) -> None:
    """Before the text is decoded, and so roughly: a character may take four bytes."""
    step = 4 * limits.MAX_ROW_CHARACTERS + 4
    for start in range(0, len(data) - step, step):
        if data.find(b"\n", start, start + step) < 0 and data.find(b"\r", start, start + step) < 0:
            raise limits.row_too_long(origin, row_at(data, start))


def row_at(data: bytes, place: int) -> int:
    return 1 + (data.count(b"\n", 0, place) or data.count(b"\r", 0, place))


class TextRows:
    """Each cell costs some 50 bytes, so a row must not pass the limits before it is counted."""

    def __init__(self, text: str, delimiter: str, origin: str) -> None:
        limits.check_size(origin, max(text.count("\n"), text.count("\r")), 1)
        self._origin, self._is_spaced, self._characters = origin, delimiter == " ", 0
        # StringIO would take four bytes for each character.
        self._stream = io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8", newline="")
        self._is_harmless = not self._is_spaced and _has_only_short_rows(text)
        lines = self._stream if self._is_harmless else self._lines()
        self.reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)

    def _lines(self) -> Iterator[str]:
        for line in iter(partial(self._stream.readline, limits.MAX_ROW_CHARACTERS + 1), ""):
            self._characters += len(line)
            if self._characters > limits.MAX_ROW_CHARACTERS:
                raise limits.row_too_long(self._origin, self.reader.line_num + 1)
            yield line.strip() if self._is_spaced else line

    def __iter__(self) -> Iterator[list[str]]:
        return self.reader if self._is_harmless else self._checked_rows()

    def _checked_rows(self) -> Iterator[list[str]]:
        for row in self.reader:
            if self._characters > limits.MAX_COLUMNS:
                limits.check_size(self._origin, 1, len(row))
            self._characters = 0
            yield row


def _has_only_short_rows(text: str) -> bool:
    """Whether no row can have more characters than a table may have columns."""
    step = limits.MAX_COLUMNS // 2
    has_short_lines = all(
        text.find("\n", start, start + step) >= 0 for start in range(0, len(text) - step, step)
    )
    # Within quotation marks, a row can run on over many lines.
    return has_short_lines and (len(text) <= limits.MAX_ROW_CHARACTERS or '"' not in text)
