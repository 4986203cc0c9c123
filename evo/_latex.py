"""Text and tables for a paper. They need no LaTeX package."""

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
    "−": "$-$",
    "√": r"$\surd$",
    "°": r"$^\circ$",
    "′": "$'$",
}
_SYMBOLS = (
    "×times ±pm ∓mp ÷div ·cdot ⋅cdot ∗ast ≤leq ≥geq ≠neq ≈approx ≃simeq ∼sim ≡equiv ≪ll ≫gg ∝propto ∞infty →to ←gets "
    "↔leftrightarrow ⇒Rightarrow ↑uparrow ↓downarrow ∈in ∑Sigma ∏Pi ∂partial ∆Delta ∠angle ⊕oplus ⊗otimes ‖Vert ℓell"
)
_ESCAPES |= {symbol[0]: f"$\\{symbol[1:]}$" for symbol in _SYMBOLS.split()}
# What pdfLaTeX prints with no package: these, and Latin letters with any accent but the ogonek.
_PRINTABLE = re.compile("[ -~ßæÆøØœŒłŁ§¡¿£–—‘’“”…]|[A-Za-z][\u0300-\u0304\u0306-\u0308\u030a-\u030c\u0327]")
_GREEK = re.compile("[α-ξπρσ-ω]|[ΓΔΘΛΞΠΣΦΨΩ]")  # Those with a command.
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
    r"""
    >>> print(escaped("FER ≠ 10⁻³"))
    FER $\neq$ 10$^{-}$$^{3}$
    """
    return "".join(map(_character, unicodedata.normalize("NFC", " ".join(text.split()))))


def _character(character: str) -> str:
    plain, kind = unicodedata.normalize("NFKC", character), unicodedata.decomposition(character).partition(" ")[0]
    if character in _ESCAPES:
        return _ESCAPES[character]
    if kind in ("<super>", "<sub>") and re.fullmatch("[-−+=()0-9A-Za-z]", plain):
        return f"${'^' if kind == '<super>' else '_'}{{{plain.replace('−', '-')}}}$"
    if _GREEK.fullmatch(plain):
        name = unicodedata.name(plain).split()[-1].lower().replace("lamda", "lambda")
        return f"$\\{name if plain.islower() else name.title()}$"
    if (character <= "ž" or not character.isalpha()) and _PRINTABLE.fullmatch(unicodedata.normalize("NFD", character)):
        return character
    if plain != character:
        return "".join(map(_character, plain))
    # XeLaTeX and LuaLaTeX take any character, and pdfLaTeX would stop.
    return rf"\ifdefined\Umathcode {character * character.isprintable()}\else(U+{ord(character):04X})\fi{{}}"


def _number(cell: str) -> str:
    if ".." in cell:
        return " to ".join(map(_number, cell.split("..")))
    if not (found := _NUMBER.fullmatch(cell)):
        return "--" if cell == "-" else escaped(cell)
    return f"${found[1]}$" if found[2] is None else rf"${found[1]} \times 10^{{{int(found[2])}}}$"
