"""Line up a table with spaces between its cells, as pasted from a PDF, when names have several words."""

from fertjax.data.histograms import ParityClass
from fertjax.data.tables import labels
from fertjax.data.tables.header import MAX_TITLE_ROWS
from fertjax.data.tables.numbers import DASHES, NO_VALUE, is_number
from fertjax.runtime.errors import InputError, warn

Row = list[str]
LONGEST_PHRASE = 6


def lined_up(rows: list[Row], origin: str) -> list[Row]:
    """The rows with each name's words joined, or as they are if they show no header."""
    headers = [_joined_phrases(row) for row in rows[:MAX_TITLE_ROWS]]
    titles = [[" ".join(row)] for row in rows[:MAX_TITLE_ROWS]]
    for place, names in enumerate(headers):
        if classes := _class_places(names):
            if _is_plain(rows[place], names[classes.start : classes.stop], rows[place + 1 :]):
                return rows
            return [*titles[:place], *_wide(names, classes, rows[place + 1 :], f"{origin}, row {place + 1}")]
    for place, names in reversed(list(enumerate(headers))):
        has_parity = any(labels.rank(name, "parity") is not None for name in names)
        if has_parity and any(row and is_number(row[-1]) for row in rows[place + 1 : place + 3]):
            return [*titles[:place], names, *(_long_row(row, len(names)) for row in rows[place + 1 :])]
    return rows


def _is_plain(header: Row, classes: Row, rows: list[Row]) -> bool:
    """Whether every word has a column of its own, and not merely by two errors that cancel."""
    is_even = all(len(row) == len(header) and not _starts_with_range(row) for row in rows if row)
    return is_even and not any(" " in name for name in classes)


def _phrase_length(words: Row) -> int:
    """How many of the first words make one known name, such as "6 or more" or "Age group"."""
    for length in range(min(LONGEST_PHRASE, len(words)), 1, -1):
        if labels.is_known(" ".join(words[:length])):
            return length
    return 1


def _joined_phrases(words: Row) -> Row:
    names: Row = []
    while words:
        length = _phrase_length(words)
        # In "Parity 0 1 2" the first word names the labels below it.
        if length == 2 and not names and is_number(words[1]):
            length = 1
        names.append(" ".join(words[:length]))
        words = words[length:]
    return names


def _class_places(names: Row) -> range | None:
    """The places of a run of classes that begins 0, 1, 2 or 1, 2, 3."""
    lows = [one.low if isinstance(one := labels.meaning(name), ParityClass) else -1 for name in names]
    for start in range(len(lows) - 2):
        if lows[start : start + 3] in ([0, 1, 2], [1, 2, 3]):
            return range(
                start, next((k for k in range(start + 1, len(lows)) if lows[k] <= lows[k - 1]), len(lows))
            )
    return None


def _label_and_values(row: Row) -> tuple[Row, Row]:
    words = [k + 1 for k, cell in enumerate(row) if not (is_number(cell) or cell in (*DASHES, *NO_VALUE))]
    # A range such as "45 - 49" is a label, though each of its parts could be a value.
    end = max(words, default=3 if _starts_with_range(row) else 0)
    return row[:end], row[end:]


def _starts_with_range(row: Row) -> bool:
    if len(row) < 3 or row[1] not in DASHES or not (row[0] + row[2]).isdecimal() or len(row[0] + row[2]) > 8:
        return False
    return int(row[2] or 0) - int(row[0] or 0) in (4, 9)


def _wide(names: Row, classes: range, rows: list[Row], heading: str) -> list[Row]:
    data = {
        k: _label_and_values(row)
        for k, row in enumerate(rows)
        if sum(map(is_number, row)) >= len(classes) - 1
    }
    others = {k: [" ".join(row)] for k, row in enumerate(rows) if k not in data}
    if all(len(rows[k]) == len(names) and not _starts_with_range(rows[k]) for k in data):
        return [names, *(others.get(k, row) for k, row in enumerate(rows))]
    before, after = names[: classes.start], names[classes.stop :]
    lines = {k: [" ".join(label), *values] if label else values for k, (label, values) in data.items()}
    widths = {len(line) for line in lines.values()}
    spare = min(widths) - len(classes)
    has_label = any(label for label, _ in data.values())
    lefts = _possible_stub_widths(spare, before, after, has_label)
    if len(widths) > 1 or len(lefts) != 1:
        raise InputError(
            f"{heading}: the header's {len(names)} names do not line up with the rows' "
            f"{' or '.join(map(str, sorted(widths)))} cells; separate the cells with commas or tabs"
        )
    left, right = lefts[0], spare - lefts[0]
    middle = names[classes.start : classes.stop]
    header = [
        *_squeezed(before[::-1], left, reverse=True),
        *_squeezed([*middle, *after], len(middle) + right),
    ]
    if len(header) != len(names):
        warn(f"{heading}: to line up with the rows, the header is read as {' | '.join(header)}")
    return [header, *(lines.get(k) or others[k] for k in range(len(rows)))]


def _possible_stub_widths(spare: int, before: Row, after: Row, has_label: bool) -> list[int]:
    """How many of a row's `spare` cells can lie left of the classes. Each cell needs a word of the header."""
    fewest, most = int(has_label or bool(before)), max(len(before), int(has_label))
    widths = [left for left in range(fewest, most + 1) if 0 <= spare - left <= len(after)]
    if len(widths) < 2 or not after:
        return widths
    # Known names after the classes have a cell each, and unknown ones at least one between them.
    least_after = len(after) if all(map(labels.is_known, after)) else 1
    return [left for left in widths if spare - left >= least_after]


def _squeezed(words: Row, count: int, reverse: bool = False) -> Row:
    """`count` names, the last of which takes all the words that are left."""
    if not count:
        return []
    order = -1 if reverse else 1
    return [*words[: count - 1], " ".join(words[count - 1 :][::order])][::order]


def _long_row(row: Row, width: int) -> Row:
    if not row or not is_number(row[-1]):
        return row if len(row) == width else [" ".join(row)]
    if len(row) > width:
        row = _joined_phrases(row[:-1]) + row[-1:]
    extra = len(row) - width
    if extra > 0 and not any(map(is_number, row[: extra + 1])):
        return [" ".join(row[: extra + 1]), *row[extra + 1 :]]
    return row
