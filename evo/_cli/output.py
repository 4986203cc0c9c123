"""Printing results as a readable table, CSV, JSON or LaTeX."""

import codecs
import json
import math
import re
import sys
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

import evo
from evo import _latex as latex
from evo._errors import InputError

if TYPE_CHECKING:
    import pandas as pd

INTERRUPTED = 130
_STATUS = {"interrupted": INTERRUPTED, "disconnected": 3}

_SIGNS = {"×": "x", "−": "-", "±": "+-"}
_PART = re.compile(r"fer_(user|layer|round)\d+")
_MOST_NUMBERED = 8
_AT_EACH_END = 2
_RATES = ("fer", "sfer", "ber", "outage", "normal", "unseen", "f", "g", "variance")


def spell_what_cannot_be_shown() -> None:
    """A console without Greek gets "rho", and an escape for a character with no plain spelling."""
    codecs.register_error("evo.spell", _spell)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="evo.spell")


def _spell(error: Any) -> tuple[str, int]:
    character = error.object[error.start]
    kind, _, letter = unicodedata.name(character, "").rpartition(" ")
    plain = letter.lower() if kind == "GREEK SMALL LETTER" else _SIGNS.get(character)
    return plain or ascii(character)[1:-1], error.start + 1


def show(table: "pd.DataFrame", style: str, lead: Iterable[str] = (), hidden: Iterable[str] = ()) -> None:
    """`lead` is the answer in words, and `hidden` the columns that only a program would want."""
    from evo._design.curves import scaling_lines

    if style in ("csv", "json"):
        for line in scaling_lines(table.attrs):
            click.echo(line, err=True)
        table = table.assign(**_capping(table), **_origin(table.attrs))
    if style == "csv":
        # As bytes, so that data is UTF-8 whatever the console's code page.
        # A cell is quoted if it has a character of the terminator, so that must hold a carriage return too.
        text = table.map(_inert).to_csv(index=False, lineterminator="\r\n\0").replace("\r\n\0", "\n")
        click.echo(text.encode(errors="backslashreplace"), nl=False)
    elif style == "json":
        click.echo(json.dumps(_finite(table.to_dict("records")), indent=1))
    else:
        columns = [name for name in table if name not in hidden]
        if style == "table":
            columns, notes = _narrowed(columns)
            lead = [*lead, *notes]
        rows = [columns, *([_cell(name, row) for name in columns] for row in table.to_dict("records"))]
        lead = dict.fromkeys([*lead, *scaling_lines(table.attrs)])
        if style == "latex":
            is_numeric = [table[name].dtype.kind in "iuf" for name in columns]
            click.echo(latex.tabular(rows, is_numeric, lead).encode(errors="backslashreplace"))
            return
        if lines := list(lead):
            click.echo("\n".join(lines) + "\n")
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        # Never wrapped or cut to the terminal's width, which would hide digits.
        for row in rows:
            click.echo("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)))


def _narrowed(columns: list[str]) -> tuple[list[str], list[str]]:
    """Of many users or layers, a terminal gets the first and the last few. Returns them, and words that say so."""
    notes = []
    for kind in ("user", "layer"):
        numbered = [name for name in columns if re.fullmatch(rf"(fer_)?{kind}\d+(_db)?", name)]
        if len(numbered) > _MOST_NUMBERED:
            left_out = numbered[_AT_EACH_END:-_AT_EACH_END]
            columns = [name for name in columns if name not in left_out]
            notes.append(f"{len(left_out)} of the {kind}s are left out here; --format csv has them all")
    return columns, notes


def show_record(record: dict[str, Any], style: str, text: str) -> None:
    if style == "json":
        click.echo(json.dumps(_finite(record | _capping(record)), indent=1))
    elif style in ("csv", "latex"):
        import pandas as pd

        def word(item: Any) -> str:
            return f"{item:.4g}" if style == "latex" and isinstance(item, float) else str(item)

        flat = {
            key: " ".join(map(word, value)) if isinstance(value, tuple | list) else value
            for key, value in record.items()
        }
        if style == "latex":  # A row for each field, as one row of them all would not fit a page.
            flat = {key: value for key, value in flat.items() if value not in (None, "")}
            rows = [["quantity", "value"], *([key, _cell(key, flat)] for key in flat)]
            click.echo(latex.tabular(rows, [False, True]).encode(errors="backslashreplace"))
        else:
            show(pd.DataFrame([flat]), style)
    else:
        click.echo(text)


def save_plot(path: str | None, *results: Any, **settings: Any) -> None:
    """Called before printing, which a closed pipe can cut short."""
    if path is not None:
        evo.plot(*results, path=path, **settings)


def take_plot(options: dict[str, Any]) -> dict[str, Any]:
    """Remove the options of a curve's plot, and return them as settings for `plotting`."""
    path = options.pop("plot")
    settings = {flag: options.pop(flag, None) for flag in ("plot_metric", "axis", "show")}
    for flag in filter(settings.get, settings if path is None else ()):
        raise InputError(f"{flag.replace('_', '-')}: is for a plot; add --plot, or leave it out")
    metric, axis, kinds = settings.values()
    kinds = kinds and kinds.replace("-", " ").split(",")
    return {"path": path, "metric": metric and metric.split(","), "axis": axis, "show": kinds}


@contextmanager
def plotting(result: Any, path: str | None, **settings: Any) -> Iterator[None]:
    """Around the printing of a result, which must not be lost because it cannot be drawn as asked."""
    try:
        save_plot(path, result, **settings)
    finally:
        yield


def exit_status(stops: Iterable[str]) -> int:
    return max(_STATUS.get(stop, 0) for stop in stops)


def _origin(attrs: dict[Any, Any]) -> dict[str, Any]:
    """What it takes to repeat a simulation."""
    return {key: attrs[key] for key in ("seed", "evo_version")} if "seed" in attrs else {}


def _capping(result: Any) -> dict[str, Any]:
    """Data cannot say "over 8 dB" in place of a number, so it says that beside it."""
    if "tunnel_margin_db" not in result:
        return {}
    from evo._fading.tunnel import is_capped

    return {"tunnel_margin_is_capped": is_capped(result["tunnel_margin_db"])}


def _cell(name: str, row: dict[str, Any]) -> str:
    from evo._montecarlo.intervals import is_resolved

    value = row[name]
    if isinstance(value, tuple):
        return " ".join(f"{each:g}" for each in value)
    if not isinstance(value, float):
        return " ".join(str(value).split())
    if math.isnan(value):
        return "-"
    if name == "tunnel_margin_db":
        from evo._fading.tunnel import margin_text

        return margin_text(value).removesuffix(" dB").replace("over ", ">").replace("under ", "<")
    if name == "ebn0_db" and row.get("source") == "simulated" and not math.isfinite(row["ebn0_high_db"]):
        return "never" if value == math.inf else f">{_cell('ebn0_low_db', row)}"
    if name.endswith("_db"):
        return "never" if value == math.inf else f"{value:.2f}"
    if name.startswith("throughput"):
        return f"{value:.4g}"
    if value == 0 and f"{name}_high" in row:
        return f"<{row[f'{name}_high']:.1e}"
    if f"{name}_high" in row and not is_resolved(value, row[f"{name}_high"]):
        return f"{row[f'{name}_low']:.1e}..{row[f'{name}_high']:.1e}"
    if "sfer_high" in row and _PART.fullmatch(name):
        is_in_doubt = value <= row["sfer_high"] and not is_resolved(row["sfer"], row["sfer_high"])
        if is_in_doubt or value == 0:
            return f"<{row['sfer_high']:.1e}"  # It has no interval of its own, but cannot exceed that limit.
    if value == 0 and name == "g" and "frames" in row:
        return f"<{3 / row['frames']:.1e}"
    return f"{value:.2e}" if name.split("_")[0] in _RATES and value else f"{value:.4g}"


def _inert(value: Any) -> Any:
    """A spreadsheet would run a label that starts like a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")) else value


def _finite(value: Any) -> Any:
    """JSON has no infinity or NaN."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
