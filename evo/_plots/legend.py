"""A legend that covers no curve: in a free corner, or else under the axes."""

import re
import textwrap
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.legend import Legend
from matplotlib.transforms import offset_copy

from evo._plots.style import font_points

_CORNERS = ("lower left", "upper right", "lower right", "upper left")
_LONGEST_LINE = 48
_MATHS = re.compile(r"(?<!\\)\$")  # It must stay on one line.


def add_legend(ax: Axes, may_grow: bool) -> None:
    """Only a figure that `may_grow` has room under its axes."""
    handles, labels = ax.get_legend_handles_labels()
    if not handles:
        return
    figure: Any = ax.figure
    if may_grow:
        figure.get_layout_engine().execute(figure)
    ax.autoscale_view()
    if not mpl.rcParams["text.usetex"]:  # LaTeX gets each line by itself.
        labels = [label if _MATHS.search(label) else textwrap.fill(label, _LONGEST_LINE) for label in labels]
    style: Any = {"fontsize": 0.85 * font_points(ax), "handlelength": 2.8, "labelspacing": 0.3, "columnspacing": 1.2}

    def legend(**place: Any) -> Legend:
        # Opaque, since EPS has no transparency.
        return ax.legend(handles, labels, fancybox=False, edgecolor="0.8", framealpha=1, **style, **place)

    if any(_is_clear(ax, legend(loc=corner)) for corner in _CORNERS):
        return
    if not may_grow:
        legend(loc="best").set_in_layout(False)
        return
    under = offset_copy(ax.transAxes, figure, y=-3 * font_points(ax), units="points")
    for columns in (3, 2, 1):
        place: Any = {"loc": "upper right", "bbox_to_anchor": (1, 0), "bbox_transform": under, "borderaxespad": 0}
        box = legend(ncols=columns, frameon=False, **place).get_window_extent()
        if box.width < 0.95 * figure.bbox.width:
            break
    figure.set_figheight(figure.get_figheight() + box.height / figure.dpi)


def _is_clear(ax: Axes, legend: Legend) -> bool:
    box = legend.get_window_extent()
    if not (ax.bbox.contains(*box.p0) and ax.bbox.contains(*box.p1)):
        return False
    box = box.padded(font_points(ax) / 72 * ax.figure.dpi / 2)  # Room for markers, and for the layout to shift.
    paths = (line.get_transform().transform_path(line.get_path()) for line in ax.lines)
    return not any(len(path) and path.intersects_bbox(box, filled=False) for path in paths)
