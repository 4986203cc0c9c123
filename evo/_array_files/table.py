"""Rows of numbers as a matrix. What only labels its rows or columns is left out, and that is said."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evo._array_files.text import NumberRows, are_whole, is_value, words_of
from evo._errors import InputError

# A name is a label's if it has one of the first two kinds of word, and otherwise only qualifiers.
_LABEL_WORD = re.compile(
    "index|idx|id|no|nr|num|number|count|counter|seq|sequence|row|check|col|column|packet|pkt|frame|slot|sample|"
    "snapshot|draw|trial|run|reali[sz]ation|measurement|record|time|timestamp|ts|date|epoch|subcarrier|carrier|sc|tone|"
    "freq|frequency|fc|rx|tx|antenna|ant|user|ue|tap|delay"
)
_OTHER_QUANTITY = re.compile("rssi|rsrp|snr|sinr|noise|agc|mcs|temperature|distance|position|latitude|longitude|speed")
_QUALIFIER = re.compile("[mun]?s|sec|seconds|[kmg]?hz|dbm?|k?m|stamp|local|low|high|floor|[abcxyz]")
_UNIT = re.compile(r"\W*(?:[mun]?[sv]|[kmg]?hz|dbm?|deg|rad|lin|linear|a\.?u)?\W*", re.IGNORECASE)
_SCALE = re.compile(
    r"(?:[*×]|\bx|\bscale\w*|\bfactor|\bunits? of)[ :=(]*(?:by )?(?:10 ?(?:\^|\*\*|⁻)|1(?:\.0*)?e[-+]?\d)", re.I
)
_CHANCE_COUNT = 6  # Fewer whole numbers may count up by chance, as the shifts of a base matrix do.


@dataclass(frozen=True)
class Table:
    """`names` has one for each column, which may be empty. `labels` are the columns left out, by name."""

    values: NDArray[Any]
    names: list[str]
    labels: dict[str, NDArray[Any]]
    preamble: tuple[str, ...]
    notes: list[str]


def name_words(name: str) -> list[str]:
    """
    >>> name_words("ReH12_dB")
    ['re', 'h', '12', 'db']
    """
    return [word.lower() for word in re.findall(r"dBm?|[kMG]Hz|[A-Z]?[a-z]+|[A-Z]+(?![a-z])|-?\d+|[^\W\d_]+|°", name)]


def as_table(rows: NumberRows) -> Table:
    if not len(rows.values):
        raise InputError("it has no numbers; check that it is the right file")
    if rows.empty_cell_line:
        raise InputError(f"line {rows.empty_cell_line} has an empty cell; write a number in each")
    first, widths, notes = rows.values[: rows.widths[0]], rows.widths, []
    # pandas and R leave the name of the index empty.
    has_index = len(widths) > 1 and bool((widths[1:] == len(first) + 1).all()) and _counts(first)
    has_index = has_index and _is_index(rows.values[len(first) :: len(first) + 1])
    if not has_index and (uneven := np.flatnonzero(widths != widths[0])).size:
        row = uneven[0]
        raise InputError(
            f"line {rows.lines[row]} has {widths[row]} numbers, but line {rows.lines[0]} has {widths[0]}; "
            "give every row as many"
        )
    values = rows.values[len(first) * has_index :].reshape(-1, widths[-1])
    check_titles(rows.titles, values.shape[1])
    names = _names(rows, values)
    has_index |= values.shape[1] > 1 and _has_unnamed_index(rows, names, values[:, 0])
    if has_index:
        values, names = values[:, 1:], names[1:]
    elif len(values) > 1 and not any(names) and _is_header(values, rows):
        values = values[1:]
        notes += [f"line {rows.lines[0]} numbers the columns, and was left out"] * (not _are_bits(values))

    is_label = _label_columns(values, names)
    labels = {names[at] or f"{at + 1 + has_index}": values[:, at] for at in np.flatnonzero(is_label)}
    if labels:
        listed = ", ".join(name if name.isdigit() else repr(name) for name in labels)
        notes.append(f"column {listed:.200} only labels the rows, and was left out")
        values, names = values[:, ~is_label], [name for name, out in zip(names, is_label, strict=True) if not out]
    if rows.is_paired and not any(names):
        names = ["re", "im"] * (len(names) // 2)
    return Table(values, names, labels, rows.preamble, notes)


def with_blanks_filled(rows: NumberRows, filler: str) -> str | None:
    """The text with `filler` in each empty cell, if it is a grid that has some."""
    delimiter = next((mark for mark in "\t;," if mark in rows.body), "\t")
    lines = [line for line in rows.body.split("\n") if words_of(line)]
    if len({line.count(delimiter) for line in lines}) != 1 or "[" in rows.body or "{" in rows.body:
        return None
    cells = [[cell.strip(' "') for cell in line.split(delimiter)] for line in lines]
    used = [at for at, column in enumerate(zip(*cells, strict=True)) if any(column)]
    cells = [row[used[0] : used[-1] + 1] for row in cells]
    if all(map(all, cells)):
        return None
    if sorted(cells[0][:2]) == sorted(map(str, (len(cells) - 1, len(cells[0])))) and not any(cells[0][3:]):
        return None  # A line of sizes, padded by a spreadsheet.
    has_header = cells[0] == ["", *map(str, range(len(cells[0]) - 1))]
    filled = [[cell or filler for cell in row] for row in cells[has_header:]]
    return "\n".join([*rows.preamble, *map(delimiter.join, cells[:has_header] + filled)])


def check_titles(titles: dict[int, str], width: int | None = None) -> None:
    """A flawed first row must not pass for a title. Ragged rows have no `width`."""
    for number, title in titles.items():
        words = words_of(title)
        numbers = [word for word in words if is_value(word)]
        is_header = all(is_value(word) or _is_label(word) for word in words) and all(
            re.fullmatch(r"-?\d+", word) for word in numbers
        )
        has_decimals = any(re.search(r"\d[.,]\d", word) for word in numbers) and re.search("[,;\t]", title)
        is_like_a_row = 2 * len(numbers) > len(words) or (has_decimals and len(numbers) + 1 == len(words) == width)
        if abs(len(words) - (width or len(words))) <= 1 and is_like_a_row and not is_header and number == max(titles):
            cause = "is neither a title nor a row of numbers; mend it"
        elif _SCALE.search(title):
            cause = "seems to give a factor; apply it to the numbers"
        else:
            continue
        raise InputError(f"line {number}, '{title.strip():.40}', {cause}, or start the line with #")


def _names(rows: NumberRows, values: NDArray[Any]) -> list[str]:
    """From the line above, if it has a cell for every column; and if those are units, from the one above that too."""
    width = values.shape[1]
    headers: list[list[str]] = []
    last = [line for line in rows.preamble if words_of(line)][-1:]
    for line in reversed([*rows.titles.values()] or last):  # numpy writes its header as a comment.
        if width == 1 and not headers and re.fullmatch(r'"?[^\W\d][\w ]* [(\[]\w+[)\]]"?', line):
            return [line.strip('"')]  # One name, with its unit.
        is_indented = line.startswith((" ", '"'))
        line = re.sub(r'"[^"]*"|\([^()]*\)|\[[^][]*\]', lambda found: re.sub(r"[,;\s]", "_", found[0]), line)
        line = re.sub(r"^[#%/]+ *", "", line)
        delimiter = next((mark for mark in "\t;," if mark in line), None)
        cells = [cell.strip("\"' ") for cell in line.rstrip("\t;, ").split(delimiter)]
        while len(cells) > width and not cells[0]:
            del cells[0]
        if len(cells) == len(row := rows.body.partition("\n")[0].split(delimiter)) > width and all(cells):
            empty = [name for name, cell in zip(cells, row, strict=True) if not cell.strip('" ')]
            if empty and empty[0] != cells[-1]:  # A last column may be for remarks.
                raise InputError(f"column {empty[0]!r} is empty; fill it, or remove it with its name")
            cells = cells[:width]
        is_telling = (len(values) >= _CHANCE_COUNT and width > 2) or (is_indented and len(values) > 1 and width > 3)
        if len(cells) == width - 1 and is_telling and _counts(values[:, 0]):
            cells.insert(0, "")
        is_sentence = delimiter is None and any(re.fullmatch(r"[=:]|[-+]?\d+\.\d+|.*:", cell) for cell in cells)
        if len(cells) == width and all(cells[1:]) and not is_sentence:
            headers.insert(0, cells)
        if not all(map(_UNIT.fullmatch, cells)):
            break
    return [" ".join(parts).strip() for parts in zip(*headers, strict=True)] or [""] * width


def _has_unnamed_index(rows: NumberRows, names: list[str], column: NDArray[Any]) -> bool:
    if not names[0] and all(names[1:]):
        return _is_index(column)
    title = [*rows.titles.values()][-1:]
    return bool(title and re.match(r'("")?[,;\t]', title[0])) and not any(names) and _counts(column)


def _is_header(values: NDArray[Any], rows: NumberRows) -> bool:
    """Does the first row hold the columns' numbers, or their frequencies?"""
    first, rest = values[0], values[1:]
    if len(first) < 3:  # Too few for a pattern, so they must be written as only a header would be.
        is_bare = all(word.isdigit() for word in words_of(rows.body.partition("\n")[0]))
        is_count = first[0] == 0 or (len(first) == 2 and first[0] == 1)
        return is_bare and is_count and _counts(first) and len(rest) >= _CHANCE_COUNT and _is_unlike_counts(rest)
    if _are_fractional(rest):
        return _is_axis(first) and not _is_axis(rest[0])
    return _counts(first) and _is_unlike_counts(rest, len(first))


def _label_columns(values: NDArray[Any], names: list[str]) -> NDArray[np.bool_]:
    is_label: NDArray[np.bool_] = np.array([_is_label(name) for name in names])
    data = values[:1000, ~is_label]
    for at in np.flatnonzero(is_label):
        is_label[at] = data.size and _stands_out(values[:, at], names[at], data)
    if len(values) < 3 or len(names) < 2:
        return is_label
    stems = [re.sub(r"[\W\d_]", "", name) for name in names]
    alike = Counter(stems)
    for at in np.flatnonzero((np.diff(values[:3], axis=0) == 1).all(axis=0) & ~is_label)[:2]:
        if (np.diff(values[:, at]) == 1).all() and not (others := is_label | (np.arange(len(names)) == at)).all():
            is_named_apart = alike[stems[at]] == 1 < max(alike.values())
            # Among whole numbers, only an outer column is taken for a counter.
            count = len(values) if at in (0, len(names) - 1) else 0
            is_label[at] = is_named_apart or _is_unlike_counts(values[:, ~others], count)
    return is_label


def _is_label(name: str) -> bool:
    words = name_words(re.sub(r"^(Unnamed|level)[:_ ]*\d+$", "index", name))
    telling = [word for word in words if not _QUALIFIER.fullmatch(word)]
    return bool(telling) and all(_LABEL_WORD.fullmatch(word) or _OTHER_QUANTITY.fullmatch(word) for word in telling)


def _stands_out(column: NDArray[Any], name: str, data: NDArray[Any]) -> bool:
    """A gain may be named "user" too, so a label must also look like one."""
    if column.imag.any():
        return False
    steps = np.diff(column.real)
    if any(map(_OTHER_QUANTITY.fullmatch, name_words(name))) or data.imag.any() or (len(steps) and (steps == 1).all()):
        return True
    if _are_fractional(data) and not _are_fractional(column):
        return True
    is_one_signed = column.real.min() * column.real.max() >= 0 and _are_fractional(data) and data.real.min() < 0
    is_sorted = (steps >= 0).all() and column.real.max() > 1
    return bool((len(column) >= _CHANCE_COUNT and is_sorted) or (len(column) >= 3 * _CHANCE_COUNT and is_one_signed))


def _counts(line: NDArray[Any]) -> bool:
    return line[0] in (0, 1) and bool((np.diff(line) == 1).all())


def _is_index(line: NDArray[Any]) -> bool:
    """Rows may have been filtered, shuffled or joined since they were numbered."""
    is_numbering = not _are_fractional(line) and line.real.min() >= 0 and len(np.unique(line)) >= _CHANCE_COUNT
    return _counts(line) or is_numbering or _is_axis(line)


def _is_axis(line: NDArray[Any]) -> bool:
    steps = np.diff(line.real)
    if line.imag.any() or len(line) < 3 or not np.isfinite(line).all() or not (steps > 0).all():
        return False
    return are_whole(line.real) or (len(line) >= _CHANCE_COUNT and np.allclose(steps, steps[0], rtol=1e-3, atol=0))


def _is_unlike_counts(values: NDArray[Any], count: int = 0) -> bool:
    """Would a run of `count` whole numbers stand out from these?"""
    if _are_fractional(values):
        return True
    return (count >= 3 and _are_bits(values)) or (count >= _CHANCE_COUNT and not (values.real >= 0).all())


def _are_fractional(values: NDArray[Any]) -> bool:
    some = values[:1000]
    return bool(some.imag.any() or (some.real[np.isfinite(some)] % 1).any())


def _are_bits(values: NDArray[Any]) -> bool:
    return bool(((values == 0) | (values == 1)).all())
