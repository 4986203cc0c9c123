"""A table as CSV: ours, with its settings in comment lines, or one measured elsewhere."""

import csv
import itertools
import json
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from evo._errors import InputError
from evo._files import PathLike, read_text

FORMAT_VERSION = 1
MAX_ROWS = 10_000

# f(γ, s) is tabulated at these values of s/γ.
SIDE_SHARES = np.linspace(0, 1, 9)
SIDE_COLUMNS = ["f", *(f"f_side_{eighths}_8" for eighths in range(1, 9))]
COUNT_COLUMNS = ["frames", "frame_errors", "bit_errors"]
CURVE_COLUMNS = ["mcs", "info_bits", "bits_per_symbol"]  # A table with no f may say what it is of.
FLOOR_COLUMN = "g_floor"
MISSCALING_KEYS = "loss_if_small_db", "loss_if_large_db"
MISSCALED_DB = 3.0  # How much too small, and too large, the LLRs are for those two.
ERRORS_FOR_A_ROW = 50  # With this many, a row stands by itself.

_LAST_HEADER_LINE = 200
_MOST_RISE = 0.25  # Of f or g. Noise explains less.
_TITLE = "evo transfer table"
_SETTING = re.compile(r"#\s*(\w+):\s*(.*)")
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])")  # But not a spreadsheet's error value, such as #DIV/0!
_SETTING_RANGES = {"iterations": (1, 1000, True), "length": (1, 2**40, True), "f_at_clearing": (0, 1.0, False)}
_SETTING_RANGES |= dict.fromkeys(MISSCALING_KEYS, (0, 10.0, False))
_ALIASES = {
    "gamma_db": ("gammadb", "gamma", "γdb", "γ", "gammaindb", "γindb", "snrdb"),
    "f": ("f", "fγ", "fgamma", "variance"),
    "g": ("g", "gγ", "ggamma", "fer", "bler"),
}
# In a table with no f, these name the SNR of a symbol. Beside an f, only γ makes sense.
_SYMBOL_SNRS = ("snrdb", "snr", "snrindb", "sinrdb", "sinr", "sinrindb", "esn0db", "esn0", "esnodb", "esno")


class Rows(NamedTuple):
    """What a table holds: a row for each γ, and the settings."""

    data: pd.DataFrame
    info: dict[str, Any]


def step_columns(iterations: int) -> list[str]:
    return [f"f_step_{step}" for step in range(1, iterations + 1)]


def to_csv(data: pd.DataFrame, info: dict[str, Any]) -> str:
    header = {"format": FORMAT_VERSION} | info | {"rows": len(data)}
    comments = [f"# {_TITLE}", *(f"# {key}: {json.dumps(value)}" for key, value in header.items())]
    written = data.assign(**{axis: data[axis].map("{:.10g}".format) for axis in data.filter(["gamma_db", "snr_db"])})
    return "\n".join(comments) + "\n" + str(written.to_csv(index=False, float_format="%.5g", lineterminator="\n"))


def read_table(path: PathLike) -> Rows:
    try:
        return parse_table(read_text(path))
    except (InputError, csv.Error) as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None


def parse_table(text: str) -> Rows:
    lines = text.split("\n")
    start, delimiter, names = _find_header(lines)
    info = parse_settings(lines[:start], delimiter)
    expected_rows = info.pop("rows", None)
    axis = "gamma_db" if "gamma_db" in names else "snr_db"
    wanted = [axis, "f", "g"] if "f" in names or info else [axis, "g"]
    if "f" not in wanted:
        wanted += [name for name in CURVE_COLUMNS if name in names]
    if any(
        "%" in cell
        for cell, name in zip(_split(lines[start].lstrip("#% "), delimiter), names, strict=True)
        if name in wanted
    ):
        raise InputError(f"line {start + 1}: a column is in percent; give plain numbers from 0 to 1")
    if "iterations" in info:
        wanted += [*COUNT_COLUMNS, "f_spread", *SIDE_COLUMNS[1:], *step_columns(info["iterations"])]
        wanted += [FLOOR_COLUMN] * (FLOOR_COLUMN in names)
    for name in wanted:
        if names.count(name) != 1:
            raise InputError(f"{name}: the header on line {start + 1} must have this column exactly once")

    rows = []
    for number, line in enumerate(lines[start + 1 :], start + 2):
        cells = _split(line, delimiter)
        if not any(cells) or _COMMENT.match(cells[0]):
            continue
        if any(cells[len(names) :]):
            raise InputError(f"line {number} has more values than the header; use points for decimals, not commas")
        by_name = dict(zip(names, cells, strict=False))
        rows.append([_number(by_name.get(name, ""), name, number) for name in wanted])
        if len(rows) > MAX_ROWS:
            raise InputError(f"has more than the limit of {MAX_ROWS} rows; thin it out")
    if expected_rows not in (None, len(rows)):
        raise InputError(f"rows: {len(rows)} are here, but {expected_rows} were written; calibrate again")
    data = pd.DataFrame(rows, columns=wanted).drop_duplicates().sort_values(axis, ignore_index=True)
    _check(data, is_one_bit=info.get("info_bits") == 1)
    return Rows(data.astype({name: int for name in COUNT_COLUMNS + CURVE_COLUMNS if name in data}), info)


def parse_settings(lines: list[str], delimiter: str = ",") -> dict[str, Any]:
    """The settings above the header, if evo wrote them."""
    if not any(_TITLE in line for line in lines):
        return {}
    settings = {}
    for line in itertools.dropwhile(lambda line: _TITLE not in line, lines):
        # A spreadsheet cuts a comment into cells at each comma, quotes some, and pads the row.
        text = line if line.startswith("#") and '""' not in line else ",".join(_split(line, delimiter))
        found = _SETTING.match(text.strip().rstrip(",;\t").replace(";", ",").replace("\t", ","))
        if found:
            try:
                settings[found[1]] = json.loads(found[2])
            except ValueError:
                raise InputError(f"{found[1]}: this setting is damaged; calibrate again") from None
    version = settings.pop("format", None)
    if version != FORMAT_VERSION:
        raise InputError(f"format: this evo reads table format {FORMAT_VERSION}, not {version!r}; upgrade evo")
    if set(settings) == {"rows"}:  # It was measured elsewhere, and evo only saved it.
        return settings
    for name, (low, high, is_required) in _SETTING_RANGES.items():
        value = settings.get(name)
        if (is_required or name in settings) and not (isinstance(value, type(high)) and low <= value <= high):
            raise InputError(f"{name}: this setting is missing or damaged; calibrate again")
    return settings


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return re.sub(r"\s+(?=[(\[])", "", line).split()
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]


def _find_header(lines: list[str]) -> tuple[int, str, list[str]]:
    def canonical(cell: str) -> str:
        bare = _bare(cell)
        return next((name for name, aliases in _ALIASES.items() if bare in aliases), cell.lower().replace(" ", "_"))

    for index, line in enumerate(lines[:_LAST_HEADER_LINE]):
        for delimiter in ",;\t| ":
            cells = _split(line.lstrip("#% "), delimiter)
            names = [canonical(cell) for cell in cells]
            if "f" not in names:
                names = [
                    "snr_db" if _bare(cell) in _SYMBOL_SNRS else name for cell, name in zip(cells, names, strict=True)
                ]
            is_prose = delimiter == " " and not re.match(r"\s*[-+−.\d]", "".join(lines[index + 1 : index + 3]))
            if "g" in names and {"gamma_db", "snr_db"} & set(names) and not is_prose:
                return index, delimiter, names
    raise InputError(
        "no header was found; add a line that names the columns gamma_db, f and g, "
        "or snr_db and bler for a curve against Es/N0"
    )


def _bare(cell: str) -> str:
    return re.sub(r"[\W_]", "", cell.lower())


def _number(cell: str, name: str, line: int) -> float:
    try:
        value = float(cell.replace("\N{MINUS SIGN}", "-").replace(",", "."))
    except ValueError:
        value = np.nan
    low, high = (-100, 100) if name.endswith("_db") else (0, 1e18) if name in COUNT_COLUMNS + CURVE_COLUMNS else (0, 1)
    if not low <= value <= high:
        raise InputError(f"line {line}: {name} is {cell!r:.40}; write a plain number from {low} to {high:g}")
    return value


def _check(data: pd.DataFrame, is_one_bit: bool) -> None:
    if len(data) < 3:
        raise InputError("has fewer than 3 rows; measure more values of γ")
    for name in data.filter(CURVE_COLUMNS):
        if data[name].nunique() > 1:
            raise InputError(f"{name}: has several values; keep one curve in a file")
    axis = data.columns[0]
    repeats = data[axis][data[axis].duplicated()]
    if repeats.size:
        raise InputError(f"{axis}: {repeats.iloc[0]:g} has two different rows; keep one curve in a file")
    for name in data.filter(["f", "g"]):
        if (data[name] - data[name].cummin()).max() > _MOST_RISE:
            raise InputError(f"{name}: rises with γ, and must fall; check the columns and the sign of {axis}")
    # One bit is guessed right half of the time.
    if (data["g"].iloc[0] < 0.5 and not is_one_bit) or data["g"].iloc[-1] > 0.1:
        raise InputError("g: must fall from above 0.5 to below 0.1; measure across the whole waterfall")
    if "frames" in data and (abs(data["frame_errors"] - data["g"] * data["frames"]) > 1 + 1e-3 * data["frames"]).any():
        raise InputError("g: differs from frame_errors / frames, so the table is damaged; calibrate again")
