"""Rows of numbers in text, as programs and spreadsheets write them."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evo._array_files.request import Request
from evo._arrays import Ints
from evo._errors import InputError

_MAX_LINES = 10_000_000
_MAX_TITLE_LINES = 1000
_CHUNK = 2**18

_UNSIGNED = r"(?:\d{1,30}\.?\d{0,30}|\.\d{1,30})(?:[eE][-+]?\d{1,3})?"
# But not a spreadsheet's error, such as #DIV/0!, nor a percentage.
_COMMENT = re.compile(r"(?:#(?!N/A|[A-Z/0]+[!?])|%(?<!\d%)|%(?=[ \t]*[^-\d\s,;\"])|//|```).*")
# What stands before a literal: "H = ", "int H[3][6] = ", "H = 1e-3 * np.array(" or just "array(".
_OPENING = re.compile(
    r"(?:(?P<name>[A-Za-z][\w.]{0,60})(?:\[\w{0,20}\]){0,4} {0,9}= {0,9}"
    rf"(?:(?P<factor>{_UNSIGNED}) ?\.?\* ?)?|^(?=[A-Za-z][\w.]{{0,20}}\())(?:[\w.]{{1,20}}\()?(?=[\[{{])",
    re.MULTILINE,
)
# MATLAB and Octave print a common factor above a matrix, and a wide matrix in blocks of columns.
_FACTOR = re.compile(rf"[\s\"]*(?:({_UNSIGNED}) *\*|Common scale factor is ({_UNSIGNED}))[\s\",;]*")
_BLOCK = re.compile(r"^ *Columns? \d+(?: (?:through|and) \d+)?:? *$", re.MULTILINE)
_PAIR = re.compile(rf"\([-+]?{_UNSIGNED},[-+]?{_UNSIGNED}\)")
_MISSING = ("na", "n/a", "#n/a", "null", "none", "?")
# A hint that is quick to find, the pattern, and what is wrong.
_REFUSALS = (
    ("...", re.compile(r"^ *\.\.\.,? *$", re.MULTILINE), "stands for rows that were not printed; save the whole array"),
    ("'", re.compile(r"\]\.?'(?![\]\w,])"), "transposes the array; write it out as it is meant"),
    ("(", re.compile(r"\([\d.]{1,30}\)"), "may be negative; write that with a minus sign"),
)
_SEPARATORS = str.maketrans(dict.fromkeys(",;\t\v\f\"'|[]{}()", " "))
_DECIMAL_COMMA = re.compile(r'\d,\d[\deE+-]{0,30}"?(?:[;\t ] {0,9}"?|",")[-+\d]|\d[;\t] ?-?\d{1,20},\d')
_LONE_DECIMAL_COMMA = re.compile(r'^"?(?:-0,\d|-?\d+,0\d)', re.MULTILINE)  # No pair of integers is written so.
_EMPTY_CELL = re.compile(r'[\d"](?:,,+|;;+|\t\t+|, ,|,"",) ?"?[-+\d]')
_IMAGINARY_PART = re.compile(r" ([-+]) (?=[\d.][\d.eE+-]{0,30}[ij])")
_PADDED_REAL_PART = re.compile(rf" (?<=[\d.] ) {{0,20}}(?=[-+]{_UNSIGNED}[ij])")  # As numpy prints: 0.5  +0.25j
_WORD_END = re.compile(r"[ \n]|\Z")


@dataclass(frozen=True)
class NumberRows:
    """Row r has `widths[r]` of the `values`, and is on line `lines[r]`."""

    values: NDArray[Any]
    widths: Ints
    lines: Ints
    preamble: tuple[str, ...]  # The lines above the rows, as they were written.
    titles: dict[int, str]  # Those that are no comment, blank or factor, by their number.
    body: str  # The rows as they were written, less comments.
    name: str  # That of the variable, if the rows are assigned to one.
    is_paired: bool  # Written (re,im), as C++ and Octave do.
    empty_cell_line: int | None

    def split(self) -> list[NDArray[Any]]:
        return np.split(self.values, np.cumsum(self.widths)[:-1])


def parse_rows(text: str, request: Request, rewrite: Callable[[str], str] = str) -> NumberRows:
    """`rewrite` gets the rows with only spaces between their words, and may turn other words into numbers."""
    if text.count("\n") > _MAX_LINES:
        raise InputError(f"it has over {_MAX_LINES:,} lines; give a smaller array, or save it as .npy")
    if text.count("# name: ") > 1:
        raise InputError("it holds several of Octave's variables; save only one, or save them with -v7")
    bare = _in_chunks(_COMMENT, "", text, "#%/`").replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-")
    name, factor = "", 1.0
    if any(bracket in bare[:_CHUNK] for bracket in "[{") and (opening := _OPENING.search(bare, 0, _CHUNK)):
        name, factor = opening["name"] or "", float(opening["factor"] or 1)
        bare = bare[: bare.rfind("\n", 0, opening.start()) + 1] + bare[opening.end() :]
    above, body = _split_titles(bare)
    titles = {}
    for number, line in enumerate(above, 1):
        if common := _FACTOR.fullmatch(line):
            factor *= float(common[1] or common[2])
        elif set(words_of(line)) - {"-"}:
            titles[number] = line.rstrip()
    for hint, pattern, reason in _REFUSALS:
        if hint in body and (found := pattern.search(body)):
            raise InputError(f"line {len(above) + _line_of(found)} has {found[0].strip()}, which {reason}")

    plain, kind = _plain(_side_by_side(body) if "Column" in body else body)
    values, widths = _numbers(rewrite(plain), kind, request, len(above))
    gap = _EMPTY_CELL.search(body) if any(pair in body for pair in (",,", ";;", "\t\t", ", ,", '""')) else None
    lines = np.flatnonzero(widths)
    return NumberRows(
        values if factor == 1 else factor * values,
        widths[lines],
        lines + len(above) + 1,
        tuple(line[:_CHUNK] for line in text.split("\n", len(above))[: len(above)]),
        titles,
        body,
        name,
        is_paired=_PAIR.match(body.lstrip('" \t')) is not None and 2 * body.count("(") == len(values),
        empty_cell_line=None if gap is None else len(above) + _line_of(gap),
    )


def words_of(line: str) -> list[str]:
    return [word for word in line.translate(_SEPARATORS).split() if word not in ("+", "...")]


def _line_of(found: re.Match[str]) -> int:
    return found.string.count("\n", 0, found.start()) + 1


def _side_by_side(body: str) -> str:
    blocks = [block.strip("\n ").split("\n") for block in _BLOCK.split(body)]
    if len(set(map(len, blocks))) > 1:
        raise InputError("its blocks of columns differ in height; copy the whole matrix, or save it as .mat")
    return "\n".join("  ".join(row) for row in zip(*blocks, strict=True))


def _plain(body: str) -> tuple[str, type]:
    """Numbers as Python spells them, with only spaces between them and a row on each line; and their type."""
    start = body[:_CHUNK]
    if is_complex := ("j" in body or "i" in body) and re.search(r"[\d.](?:[ij]|im)\b", body) is not None:
        body = _in_chunks(_PADDED_REAL_PART, "", body.replace("im", "i"), " ")
    if "[" in start or "{" in start:  # A literal from MATLAB, Python or C, whose rows need not be its lines.
        body = body.replace("...\n", " ")
        body = body.replace("\n", " ") if re.match(r"\s*[\[{]\s*[\[{]", start) else body
        body = body.translate(str.maketrans("]};", "\n\n\n"))
    elif _has_decimal_commas(start):
        body = body.replace('","', " ").replace(",", ".")
    body = body.translate(_SEPARATORS)
    if re.search("true|false", start, re.IGNORECASE):
        body = body.lower().replace("true", "1").replace("false", "0")
    if is_complex:
        body = _in_chunks(_IMAGINARY_PART, r"\1", body, "ij").replace("+-", "-").replace("i", "j").replace("jnf", "inf")
    return body, complex if is_complex else float


def _has_decimal_commas(start: str) -> bool:
    is_likely = _DECIMAL_COMMA.search(start) or ("." not in start and _LONE_DECIMAL_COMMA.search(start))
    return bool(is_likely) and not re.search(r"\d,[\d.]+,[-\d]", start)


def _chunks(text: str, boundary: re.Pattern[str]) -> Iterator[str]:
    """Splitting a whole large text into words or matches would take many times its size."""
    start = 0
    while start < len(text):
        found = boundary.search(text, min(start + _CHUNK, len(text)))
        end = found.end() if found else len(text)
        yield text[start:end]
        start = end


def _in_chunks(pattern: re.Pattern[str], replacement: str, text: str, hints: str) -> str:
    if not any(hint in text for hint in hints):
        return text
    return "".join(pattern.sub(replacement, chunk) for chunk in _chunks(text, re.compile("\n")))


def _split_titles(text: str) -> tuple[list[str], str]:
    """The lines before the first row of numbers, and the rest."""
    above: list[str] = []
    start, first_flawed = 0, None
    while len(above) < _MAX_TITLE_LINES and start < len(text):
        end = text.find("\n", start) + 1 or len(text)
        line = text[start : min(end, start + _CHUNK)]
        words = words_of(line)[: -1 if end - start > _CHUNK else None]
        if all(map(is_value, words)) and (set(words) - {"-"} or "[" in line or "{" in line):
            return above, text[start:]
        if (
            first_flawed is None
            and set(words) - {"-"}
            and 2 * sum(word[0] in "+-.0123456789" for word in words) >= len(words)
        ):
            first_flawed = len(above), start
        above.append(line.rstrip("\n"))
        start = end
    # Every row has some text, such as a date. Reading from the first will name that cell.
    count, start = first_flawed or (len(above), start)
    return above[:count], text[start:]


def _numbers(body: str, kind: type, request: Request, title_lines: int) -> tuple[NDArray[Any], Ints]:
    """Every number, and how many each line has."""
    if (lines := body.count("\n") + 1) > _MAX_LINES:
        raise InputError(f"it has over {_MAX_LINES:,} rows; give a smaller array, or save it as .npy")
    parts, widths, line, count = [np.empty(0, np.int8)], np.zeros(lines, np.int32), 0, 0
    for chunk in _chunks(body, _WORD_END):
        codes = np.frombuffer(chunk[: 2 * _CHUNK].encode("ascii", "replace"), np.uint8)
        is_word = (codes != ord(" ")) & (codes != ord("\n"))
        starts = np.flatnonzero(is_word & ~np.append(False, is_word[:-1]))
        line_of_word = np.cumsum(codes == ord("\n"))[starts]
        digits = codes[starts] - np.uint8(ord("0"))
        request.check_size([count := count + len(starts)], 8 if kind is float else 32)
        if len(starts) == is_word.sum() and (digits < 10).all():
            parts.append(digits.astype(np.int8))
        else:
            words = list(filter(None, chunk.replace("\n", " ").split(" ")))
            try:
                parts.append(np.fromiter(map(kind, words), kind, len(words)))
            except ValueError:
                at = next(index for index, word in enumerate(words) if not _is_number(word, kind))
                raise InputError(
                    f"line {title_lines + line + line_of_word[at] + 1} has {words[at][:20]!r}; "
                    "give only numbers, and start comments with #"
                ) from None
        counts = np.bincount(line_of_word)
        widths[line : line + len(counts)] += counts
        line += chunk.count("\n")
    return np.concatenate(parts, dtype=kind), widths


def is_value(word: str) -> bool:
    text = word.lower()
    if text in ("-", "true", "false", *_MISSING):
        return True
    return _is_number(text, float) or (
        len(text) > 1 and _is_number(re.sub("im?", "j", text.replace("+-", "-")), complex)
    )


def _is_number(word: str, kind: type) -> bool:
    try:
        kind(word)
    except ValueError:
        return False
    return True


def are_whole(values: NDArray[Any]) -> bool:
    """Are they all real integers that fit 32 bits? It works in parts, to make no large copy."""
    if values.dtype.kind not in "biuf":
        return False
    parts = np.array_split(values, values.size // _CHUNK + 1) if values.ndim else [values]
    return all(((abs(part.astype(float)) < 2**31) & (part == np.round(part + 0))).all() for part in parts)
