"""What a link delivers: its throughput, and the rounds of HARQ that it takes."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes

from evo._design.axes import Axis
from evo._errors import InputError
from evo._plots.curves import Curve
from evo._plots.style import AXIS_LABELS, colour, dashes, finish, open_marker

DELIVERY_LABELS = {
    "throughput_share": "Share of full throughput",
    "throughput": "Throughput (bits per channel use)",
    "mean_rounds": "Mean number of rounds",
}


def draw_delivery(ax: Axes, curves: Sequence[Curve], metric: str, axis: Axis, shown: set[str]) -> None:
    if not (curves := [curve for curve in curves if metric in curve.points]):
        remedy = "; a design with `rounds` has it" * (metric == "mean_rounds")
        raise InputError(f"metric: these results have no {metric} column{remedy}")
    sources = list(dict.fromkeys(curve.source for curve in curves))
    predicted = {curve.source for curve in curves if not curve.is_measured and "predicted" in shown}
    has_heading = len(sources) == 1 and sources[0].label is None
    for curve in curves:
        if ("simulated" if curve.is_measured else "predicted") not in shown:
            continue
        points = curve.points.sort_values(axis)
        style = sources.index(curve.source)
        title = [curve.source.text] if curve.source.text and not has_heading else []
        if curve.is_measured:
            pen: Any = open_marker(style) | {"linewidth": 0.7, "linestyle": "" if curve.source in predicted else "-"}
        else:
            pen = {"linewidth": 1.2, "linestyle": dashes(style), "marker": "_" * (len(points) == 1)}
        label = ", ".join([*title, "simulated" if curve.is_measured else "predicted"])
        ax.plot(points[axis], points[metric], label=label if title else label.title(), color=colour(style), **pen)
        if f"{metric}_high" in points:
            ax.vlines(points[axis], points[f"{metric}_low"], points[f"{metric}_high"], colour(style), linewidth=0.7)
    ax.set_ylim(bottom=0)
    ax.margins(x=0.02)
    heading = sources[0].text if has_heading else None
    finish(ax, AXIS_LABELS[axis], DELIVERY_LABELS[metric], heading)
