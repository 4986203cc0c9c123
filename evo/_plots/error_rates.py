"""Error rates against Eb/N0 or SNR."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from evo._arguments import choice
from evo._arrays import Flags
from evo._design import METRICS, scheme_of
from evo._design.axes import Axis
from evo._errors import InputError
from evo._montecarlo.intervals import is_resolved
from evo._plots.curves import Curve, Source
from evo._plots.delivery import DELIVERY_LABELS
from evo._plots.style import AXIS_LABELS, EXTRAPOLATED, colour, dashes, finish, open_marker, pale
from evo._plots.yardsticks import draw_capacity, draw_normal_approximation, draw_outage
from evo._prediction.depth import RESTING_SHARE

_LOWEST_RATE = 1e-8
_UNSEEN = "Largest unseen floor"
_PART = re.compile(r"fer_(user|layer|round)(\d+)")
_USERS_BY_DEFAULT = 4
_MOST_NAMED_USERS = 8
_CROWD: dict[str, Any] = {"color": "0.6", "linewidth": 0.4, "markersize": 1.5, "zorder": 1.8}


def draw_error_rates(ax: Axes, curves: Sequence[Curve], asked: Sequence[str], shown: set[str], axis: Axis) -> None:
    sources = list(dict.fromkeys(curve.source for curve in curves))
    is_single = len(sources) == 1
    has_heading = is_single and sources[0].label is None
    predicted = {curve.source for curve in curves if not curve.is_measured and "predicted" in shown}
    metrics, crowd = _columns(curves, asked or _usual(curves, sources))
    lowest = 1.0
    for curve in curves:
        source = curve.source
        points = curve.points.set_index(axis).sort_index()
        title = [source.text] if source.text and not has_heading else []
        is_shown = ("simulated" if curve.is_measured else "predicted") in shown
        for place, metric in enumerate(metrics):
            if metric not in points:
                continue
            style = sources.index(source) * len(metrics) + place
            name = title + [_name(metric)] * (has_heading or len(metrics) > 1)
            if curve.is_measured and is_shown:
                lowest = min(lowest, draw_measured(ax, points, metric, style, name, source not in predicted))
            elif is_shown:
                lowest = min(lowest, draw_predicted(ax, points, metric, style, name))
            if "floor" in shown:
                _draw_unseen_floor(ax, points, metric, style)
            lowest = min(lowest, _draw_bounds(ax, points, metric, style, name, shown))
        if columns := [column for column in crowd if column in points and is_shown]:
            lowest = min(lowest, _draw_crowd(ax, points, columns, title, curve.is_measured))

    floor = max(lowest / 2, _LOWEST_RATE)
    if metrics != ["ber"] and "normal approximation" in shown:
        draw_normal_approximation(ax, curves, floor, axis)
    if metrics != ["ber"] and "limit" in shown:
        draw_outage(ax, curves, floor, axis)
    if "limit" in shown:
        draw_capacity(ax, curves, floor, axis)
    ax.set_yscale("log")
    ax.set_ylim(floor, 1.1)
    ax.margins(x=0.02)
    kinds = {metric.partition("_")[0].upper() for metric in metrics + crowd}
    heading = sources[0].text if has_heading else None
    finish(ax, AXIS_LABELS[axis], kinds.pop() if len(kinds) == 1 else "Error rate", heading)


def _parts(curves: Sequence[Curve], kind: str) -> list[str]:
    return list(dict.fromkeys(name for curve in curves for name in curve.points.filter(regex=rf"^fer_{kind}\d+$")))


def _usual(curves: Sequence[Curve], sources: Sequence[Source]) -> list[str]:
    design = sources[0].design
    if len(sources) == 1 and _parts(curves, "round"):
        return ["rounds"]
    if len(sources) > 1 or (design and scheme_of(design).layer_count == 1):
        wanted = ["fer"]
    else:
        wanted = ["users" if 0 < len(_parts(curves, "user")) <= _USERS_BY_DEFAULT else "fer", "sfer"]
    return [name for name in wanted if name == "users" or any(name in curve.points for curve in curves)] or ["fer"]


def _columns(curves: Sequence[Curve], asked: Sequence[str]) -> tuple[list[str], list[str]]:
    """Those that get a style each, and those of users who are too many for that."""
    columns, crowd, users = list[str](), list[str](), _parts(curves, "user")
    for name in asked:
        name = (
            name
            if _PART.fullmatch(str(name))
            else choice("metric", name, (*METRICS, "users", "rounds", *DELIVERY_LABELS))
        )
        if name in DELIVERY_LABELS:
            raise InputError(f"metric: {name} is not an error rate; draw it alone")
        if name == "rounds" and (rounds := _parts(curves, "round")):
            columns.extend(rounds)
        elif name == "users" and users:
            (columns if len(users) <= _MOST_NAMED_USERS else crowd).extend(users)
        elif any(name in curve.points for curve in curves):
            columns.append(name)
        else:
            remedies = {"ber": "assess gives it with ber=True", "user": "those come with several users"}
            remedies["round"] = "those come with a design's `rounds`"
            remedy = next((text for word, text in remedies.items() if word in name), "per_layer=True adds each layer's")
            raise InputError(f"metric: these results have no {name} column; {remedy}")
    return columns, crowd


def _name(metric: str) -> str:
    part = _PART.fullmatch(metric)
    return f"{part[1].title()} {part[2]} FER" if part else metric.upper()


def draw_predicted(ax: Axes, points: pd.DataFrame, metric: str, style: int, name: list[str]) -> float:
    x = points.index
    is_beyond = _rests_on_tail(points, metric)
    pen: Any = {"linestyle": dashes(style), "linewidth": 1.2, "marker": "_" * (len(points) == 1)}
    label = ", ".join([*name, "predicted"])
    ax.plot(x, points[metric].mask(is_beyond), label=label, color=colour(style), **pen)
    if is_beyond.any():
        joined = np.convolve(is_beyond, np.ones(3))[1:-1] > 0
        is_named = EXTRAPOLATED in ax.get_legend_handles_labels()[1]
        pen |= {"label": None if is_named else EXTRAPOLATED, "color": pale(colour(style))}
        ax.plot(x, points[metric].where(joined), **pen)
    return float(points[metric].min())


def _draw_bounds(ax: Axes, points: pd.DataFrame, metric: str, style: int, name: list[str], shown: set[str]) -> float:
    """Beside a prediction they are thin, and do not set the range. Without one they take its place."""
    x = points.index
    is_beside = "predicted" in shown
    lowest = 1.0
    if "paper bound" in shown and (paper := points.get(f"{metric}_paper_bound")) is not None:
        label = ", ".join([*name, "the paper's bound"])
        ax.plot(x, paper, label=label, linewidth=0.6 if is_beside else 1.2, color=colour(style), linestyle="-.")
        lowest = paper.min()
    if "bound" in shown and (bound := points.get(f"{metric}_bound")) is not None and bound.notna().any():
        pen: Any = {"linewidth": 1.2, "color": colour(style), "linestyle": dashes(style)}
        if is_beside:  # A bound may lie right on its prediction. Its crosses stand out there, and between any markers.
            pen = {"linewidth": 0.35, "color": tuple(0.4 * np.array(to_rgb(colour(style)))), "zorder": 2.2}
            pen |= {"marker": "+x"[style % 2], "markersize": (5.5, 4)[style % 2], "markeredgewidth": 0.6}
            pen |= {"markevery": (0.04 + 0.05 * (style % 2), 0.1) if len(x) > 1 else None}
        ax.plot(x, bound, label=", ".join([*name, "bound"]), **pen)
        lowest = min(lowest, bound.min())
    return 1.0 if is_beside else float(lowest)


def _draw_unseen_floor(ax: Axes, points: pd.DataFrame, metric: str, style: int) -> None:
    if metric == "ber" or not {"unseen_floor", f"{metric}_high"} <= set(points):
        return
    hidden = points[(points[metric] > 0) & (points["unseen_floor"] > points[f"{metric}_high"])]
    is_named = hidden.empty or _UNSEEN in ax.get_legend_handles_labels()[1]
    pen: Any = {"color": colour(style), "marker": "_", "markersize": 5, "linestyle": "", "zorder": 2.1}
    ax.plot(hidden.index, hidden["unseen_floor"], label=None if is_named else _UNSEEN, **pen)


def _rests_on_tail(points: pd.DataFrame, metric: str) -> Flags:
    """One user or layer is charged with all that comes from there, and an early round with the last one's."""
    if "tail_share" not in points:
        return np.zeros(len(points), bool)
    share = points["tail_share"]
    if (part := _PART.fullmatch(metric)) and "fer" in points:
        count = 1 if part[1] == "round" else points.filter(regex=rf"^fer_{part[1]}\d+$").shape[1]
        share = share * count * points["fer"] / points[metric]
    return np.asarray(share > RESTING_SHARE)


def draw_measured(ax: Axes, points: pd.DataFrame, metric: str, style: int, name: list[str], joined: bool) -> float:
    seen, unseen = points[points[metric] > 0], points[points[metric] == 0]
    pen: Any = {"color": colour(style), "linewidth": 0.7, "zorder": 2.1}
    label = ", ".join([*name, "simulated"])
    resolved = seen[_is_resolved(seen, metric)]
    ax.plot(resolved.index, resolved[metric], label=label, linestyle="-" if joined else "", **pen, **open_marker(style))
    if f"{metric}_high" not in points:
        return float(np.min(seen[metric].to_numpy(), initial=1))
    ax.vlines(seen.index, seen[f"{metric}_low"], seen[f"{metric}_high"], **pen | {"zorder": 1.9})
    if len(ranges := seen.drop(resolved.index)):
        ends = ranges[[f"{metric}_low", f"{metric}_high"]]
        ax.plot(ranges.index, ends, marker="_", markersize=3.8, linestyle="", **pen)
    limits = unseen[f"{metric}_high"]
    if len(limits):
        ax.errorbar(unseen.index, limits, 0.3 * limits, uplims=True, linestyle="", capsize=2, **pen)
    return float(np.min(np.r_[seen[metric], limits], initial=1))


def _is_resolved(points: pd.DataFrame, metric: str) -> Flags:
    """A user's or a layer's rate has no interval of its own, but lies within SFER's."""
    if f"{metric}_high" in points:
        return np.asarray(is_resolved(points[metric], points[f"{metric}_high"]))
    if {"sfer", "sfer_high"} <= set(points):
        return np.asarray(is_resolved(points["sfer"], points["sfer_high"]) | (points[metric] > points["sfer_high"]))
    return np.ones(len(points), bool)


def _draw_crowd(ax: Axes, points: pd.DataFrame, columns: list[str], title: list[str], is_measured: bool) -> float:
    rates = points[columns].where(points[columns] > 0)
    rates[~_is_resolved(points, columns[0])] = np.nan
    lines = ax.plot(points.index, rates, "o" if is_measured else "-", **_CROWD)
    lines[0].set_label(", ".join([*title, "Each user's FER", "simulated" if is_measured else "predicted"]))
    return float(rates.fillna(1).min(axis=None))
