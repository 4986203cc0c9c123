"""What a link delivers: its throughput, and the rounds of HARQ that it takes."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes

from evo._design.axes import Axis
from evo._errors import InputError
from evo._plots.curves import Curve
from evo._plots.style import AXIS_LABELS, as_text, colour, dashes, finish, open_marker

DELIVERY_LABELS = {"throughput": "Throughput (bits per channel use)", "mean_rounds": "Mean number of rounds"}


def draw_delivery(ax: Axes, curves: Sequence[Curve], metric: str, axis: Axis) -> None:
    if not (curves := [curve for curve in curves if metric in curve.points]):
        remedy = "; a design with `rounds` has it" * (metric == "mean_rounds")
        raise InputError(f"metric: these results have no {metric} column{remedy}")
    sources = list(dict.fromkeys(curve.source for curve in curves))
    predicted = {curve.source for curve in curves if not curve.is_measured}
    for curve in curves:
        points, style = curve.points.sort_values(axis), sources.index(curve.source)
        title = [as_text(curve.source.title)] if curve.source.title and len(sources) > 1 else []
        if curve.is_measured:
            pen: Any = open_marker(style) | {"linewidth": 0.7, "linestyle": "" if curve.source in predicted else "-"}
        else:
            pen = {"linewidth": 1.2, "linestyle": dashes(style), "marker": "_" * (len(points) == 1)}
        label = ", ".join([*title, "simulated" if curve.is_measured else "predicted"])
        ax.plot(points[axis], points[metric], label=label if title else label.title(), color=colour(style), **pen)
    ax.set_ylim(bottom=0)
    ax.margins(x=0.02)
    heading = as_text(sources[0].title or "") if len(sources) == 1 else None
    finish(ax, AXIS_LABELS[axis], DELIVERY_LABELS[metric], heading)
