"""A table for a paper. It needs no LaTeX package."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

_ESCAPES = {character: "\\" + character for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    # After the end of a row, these two would be read as its options.
    "[": "{[}",
    "*": "{*}",
    # The default font encoding prints other signs for these, and pdfLaTeX refuses the last few.
    **{character: f"${character}$" for character in "<>|"},
    "×": r"$\times$",
    "±": r"$\pm$",
    "−": "$-$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "≈": r"$\approx$",
    "→": r"$\to$",
    "∞": r"$\infty$",
    **{chr(ord("₀") + digit): f"$_{digit}$" for digit in range(10)},
}
_GREEK = re.compile(
    r"GREEK (SMALL) LETTER (?!OMICRON)(\w+)|GREEK CAPITAL LETTER (GAMMA|DELTA|THETA|LAMDA|XI|PS?I|SIGMA|PHI|OMEGA)"
)
_NUMBER = re.compile(r"([<>]?-?\d+(?:\.\d+)?)(?:e([-+]\d+))?")


def tabular(rows: Sequence[Sequence[str]], is_numeric: Sequence[bool], comments: Iterable[str] = ()) -> str:
    """The first row is the header."""

    def line(row: Sequence[str]) -> str:
        cells = (_number(cell) if numeric else escaped(cell) for cell, numeric in zip(row, is_numeric, strict=True))
        return " & ".join(cells) + r" \\"

    opening = r"\begin{tabular}{" + "".join("r" if numeric else "l" for numeric in is_numeric) + "}"
    notes = [f"% {part}" for comment in comments for part in comment.splitlines()]
    body = [r"\hline", line(rows[0]), r"\hline", *map(line, rows[1:]), r"\hline"]
    return "\n".join([*notes, opening, *body, r"\end{tabular}"])


def escaped(text: str) -> str:
    return "".join(_ESCAPES.get(character) or _greek(character) for character in " ".join(text.split()))


def _greek(character: str) -> str:
    if not (found := _GREEK.fullmatch(unicodedata.name(character, ""))):
        return character
    name = (found[2] or found[3]).lower().replace("lamda", "lambda")
    return f"$\\{name if found[1] else name.title()}$"


def _number(cell: str) -> str:
    if ".." in cell:
        return " to ".join(map(_number, cell.split("..")))
    if not (found := _NUMBER.fullmatch(cell)):
        return "--" if cell == "-" else escaped(cell)
    return f"${found[1]}$" if found[2] is None else rf"${found[1]} \times 10^{{{int(found[2])}}}$"
