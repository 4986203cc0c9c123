"""Columns of text beside the numbers of a table."""

import csv
import io
import re
from collections import Counter

from evo._array_files.table import name_words
from evo._array_files.text import is_value
from evo._errors import InputError

_TELLING_LINES = 50
_ROW_WITH_TEXT = re.compile(r"""[\t;,] ?"?[^\W\d]|^"?[^\W\d]""", re.MULTILINE)
_LIKE_A_NUMBER = re.compile(r"[-+−(\[ ]*\.?\d|#[A-Z/0]+[!?]")
_REMARK_WORD = re.compile(
    "(remark|note|comment)s?|description|label|name|site|location|scenario|file|date|time|timestamp|datetime"
)
_AXIS_WORDS = {"antenna", "ant", "rx", "tx", "user", "ue", "subcarrier", "tap", "pol", "polarisation", "polarization"}


def without_remarks(text: str) -> tuple[str, list[str]]:
    """The text less its columns of remarks, and a note on each."""
    lines = text.rstrip().rsplit("\n", _TELLING_LINES)[-_TELLING_LINES:]
    delimiter = next((mark for mark in "\t;," if 2 * sum(mark in line for line in lines) > len(lines)), None)
    first_number = re.search(r'(?:^|[\t;,])[ "(+-]*\.?\d', text, re.MULTILINE)
    if not delimiter or not first_number:
        return text, []
    if not _ROW_WITH_TEXT.search(text, text.rfind("\n", 0, first_number.start()) + 1):
        return text, []
    try:
        rows = list(csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return text, []
    numeric = [_numeric_columns(row) for row in rows]
    usual = next((columns for columns, _ in Counter(numeric).most_common() if columns), frozenset[int]())
    draws = [at for at, columns in enumerate(numeric) if usual and usual <= columns]
    if not draws:
        return text, []
    header = next((row for row in reversed(rows[: draws[0]]) if len(row) > max(usual) and any(row)), [])
    remarks = {}
    for column in set(range(max(len(rows[at]) for at in draws))) - usual:
        name = "".join(header[column : column + 1]).strip()
        if _are_remarks(name, ["".join(rows[at][column : column + 1]).strip() for at in draws]):
            remarks[column] = f"column {repr(name) if name else column + 1} holds text, and was left out"
    if not remarks:
        return text, []
    kept = io.StringIO()
    csv.writer(kept, delimiter=delimiter, lineterminator="\n").writerows(
        row if at < draws[0] and len(row) <= max(usual) else [cell for i, cell in enumerate(row) if i not in remarks]
        for at, row in enumerate(rows)
    )
    return kept.getvalue(), list(remarks.values())


def _numeric_columns(row: list[str]) -> frozenset[int]:
    if row and row[0].startswith(("#", "%", "//")):
        return frozenset()
    cells = (cell.replace(",", ".").replace(" ", "").replace("−", "-") for cell in row)
    return frozenset(at for at, cell in enumerate(cells) if is_value(cell) and re.search(r"\d", cell))


def _are_remarks(name: str, cells: list[str]) -> bool:
    """Not gains that are missing, or are written in some way that evo does not know."""
    words, kinds = name_words(name), list(dict.fromkeys(cells))
    if any(map(_REMARK_WORD.fullmatch, words)):
        return True
    if any(map(_LIKE_A_NUMBER.match, kinds)) or all(is_value(cell) or not cell for cell in kinds):
        return False
    takes_turns = all(kinds) and 1 < len(kinds) <= len(cells) / 2 and cells[len(kinds) :] == cells[: -len(kinds)]
    if takes_turns or (len(kinds) > 1 and _AXIS_WORDS & set(words)):
        raise InputError(
            f"its column of {', '.join(kinds):.40} shows that a row is not a whole draw; give a row for each draw, "
            "or head that column 'remarks'"
        )
    return True
