"""A column of a sweep against one of its keys, with a line for each combination of the others."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from evo._arguments import choice
from evo._design.axes import AXES
from evo._errors import InputError
from evo._plots.curves import check_labels
from evo._plots.error_rates import draw_measured
from evo._plots.style import AXIS_LABELS, as_text, colour, dashes, finish, marker
from evo._sweep.sweep import name_of

_RATE = re.compile(r"(s?fer|ber|outage|error_rate)(_(paper_)?bound|_(user|layer|round)\d+)?")
_USUAL = {"validate": ["predicted_ebn0_db", "simulated_ebn0_db"], "evolve": ["tunnel_margin_db"]}


def is_against_a_key(results: Sequence[Any], axis: str | None) -> bool:
    """Unless told, a sweep that was asked for whole curves is drawn as those."""
    if not all(isinstance(each, pd.DataFrame) and "sweep" in each.attrs for each in results):
        return False
    about = results[0].attrs["sweep"]
    has_curves = about["verb"] in ("assess", "simulate")
    if axis is not None:
        return not (has_curves and axis in AXES)
    if about["verb"] == "simulate" and not about["asked"]:
        return False
    return not (has_curves and any(results[0][asked].nunique() > 1 for asked in about["asked"] if asked in results[0]))


def draw_sweeps(
    ax: Axes, tables: Sequence[pd.DataFrame], metrics: list[str], axis: str | None, labels: Sequence[str] | None
) -> None:
    keys = [key for key in tables[0].attrs["sweep"]["keys"] if all(key in table for table in tables)]
    if not keys:
        raise InputError("results: these sweeps share no key to draw them against")
    axis = choice("axis", axis or next((key for key in keys if tables[0][key].nunique() > 1), keys[0]), keys)
    metrics = metrics or _usual(tables[0])
    numbers = {name for table in tables for name in table.select_dtypes("number")}
    metrics = [choice("metric", metric, numbers) for metric in metrics]
    ticks = _ticks(pd.concat([table[axis] for table in tables]))
    lines = [(table, metric, *line) for table in tables for metric in metrics for line in _lines(table, axis, metric)]
    names = list(dict.fromkeys(name for *_, name, _ in lines))
    if labels is not None:
        check_labels(labels, len(names), "line")
    texts = dict(zip(names, labels or map(as_text, names), strict=True))
    for table, metric, name, rows in lines:
        style = names.index(name) * len(metrics) + metrics.index(metric)
        label = [texts[name]] * bool(texts[name]) + [as_text(_words(metric))] * (len(metrics) > 1)
        points = rows.set_index(rows[axis].map(_word).map(ticks.index) if ticks else rows[axis]).sort_index()
        if f"{metric}_high" in table and _RATE.fullmatch(metric):
            draw_measured(ax, points, metric, style, label, joined=len(tables) == 1)
        else:
            pen: Any = {"color": colour(style), "linestyle": dashes(style), "marker": marker(style), "markersize": 2.5}
            y = points[metric].where(np.isfinite(points[metric]))
            ax.plot(points.index, y, label=", ".join(label) or None, linewidth=1.2, **pen)
    if ticks:
        ax.set_xticks(range(len(ticks)), map(as_text, ticks))
    elif all((table[axis] % 1 == 0).all() for table in tables):
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    if all(map(_RATE.fullmatch, metrics)):
        ax.set_yscale("log")
    finish(ax, AXIS_LABELS.get(axis, as_text(axis)), _y_label(metrics, tables[0]))


def _usual(table: pd.DataFrame) -> list[str]:
    about = table.attrs["sweep"]
    metric = table["metric"].dropna().iloc[0] if "metric" in table else "fer"
    of_point = [metric, "error_rate"] if about["asked"] else []
    wanted = [*of_point, f"{metric}_ebn0_db", "ebn0_db", "value", "fer", *table.select_dtypes("number")]
    return _USUAL.get(about["verb"]) or [next(name for name in wanted if name in table and name not in about["keys"])]


def _lines(table: pd.DataFrame, axis: str, metric: str) -> list[tuple[str, pd.DataFrame]]:
    """A column that differs within a combination gets a line for each point that was asked for, or each layer."""
    if metric not in table:
        return []
    about = table.attrs["sweep"]
    keys = [key for key in about["keys"] if key in table]
    done = table.dropna(subset=metric)
    rows = done.drop_duplicates([*keys, metric])
    if rows.duplicated(keys).any():
        keys += [name for name in (*about["asked"], "layer") if name in table and name not in keys]
        rows = done.drop_duplicates([*keys, metric])
    if rows.duplicated(keys).any():
        raise InputError(f"metric: {metric} has several values for each {axis}; sweep at one snr_db, or take some rows")
    others = [key for key in keys if key != axis and rows[key].nunique(dropna=False) > 1]
    if not others:
        return [("", rows)]
    groups = rows.groupby(others, sort=False, dropna=False)
    return [(name_of(dict(zip(others, values, strict=True))), own) for values, own in groups]


def _ticks(values: pd.Series) -> list[str]:
    """None for numbers."""
    is_numeric = values.dtype.kind in "iuf" and values.notna().all()
    return [] if is_numeric else list(dict.fromkeys(map(_word, values)))


def _word(value: Any) -> str:
    return "none" if pd.isna(value) else f"{value:g}" if isinstance(value, float) else str(value)


def _words(column: str) -> str:
    words = column.removesuffix("_ebn0_db").removesuffix("_snr_db").replace("_", " ")
    return re.sub(r"\b(s?fer|ber)\b", lambda match: match[0].upper(), words)


def _y_label(metrics: list[str], table: pd.DataFrame) -> str:
    for axis, label in AXIS_LABELS.items():
        if all(metric.endswith(axis) for metric in metrics):
            targets = list(table["target"].dropna().unique()) if "target" in table else []
            rate = f"{as_text(_words(metrics[0]))} " * (len(metrics) == 1 and metrics[0] != axis)
            return f"{label} for {rate}{targets[0]:g}" if len(targets) == 1 else label
    if len(metrics) > 1:
        return "Error rate" if all(map(_RATE.fullmatch, metrics)) else ""
    return as_text(re.sub(r" db$", " (dB)", _words(metrics[0])))
