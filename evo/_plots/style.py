"""Styles that stay apart in greyscale and for colour-blind readers, at the width of a journal's column."""

from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from evo._latex import escaped

# Okabe and Ito's palette, without its yellow.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
_MARKERS = "os^Dvp<>h"
_DASHES = ("-", (0, (5, 1.5)), (0, (5, 1.5, 1, 1.5)), (0, (10, 2)), (0, (5, 1, 1, 1, 1, 1)), (0, (2.5, 2.5)))

_COLUMN_INCHES, _PANEL_INCHES, _FONT_POINTS = 3.5, 2.7, 8
_SCREEN_DPI = 160

GUIDE: dict[str, Any] = {"color": "0.25", "linewidth": 1.0}
AXIS_LABELS = {"ebn0_db": "$E_b/N_0$ (dB)", "snr_db": "SNR (dB)"}
EXTRAPOLATED = "Pale: extrapolated"


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def marker(index: int) -> str:
    return _MARKERS[index % len(_MARKERS)]


def open_marker(index: int) -> dict[str, Any]:
    return {"marker": marker(index), "markersize": 3.8, "markerfacecolor": "white", "markeredgewidth": 0.8}


def pale(full: str) -> tuple[float, ...]:
    """Mixed with white, since EPS has no transparency."""
    return tuple(0.65 + 0.35 * part for part in to_rgb(full))


def dashes(index: int) -> Any:
    return _DASHES[index % len(_DASHES)]


def as_text(label: str) -> str:
    """Matplotlib would read dollar signs as mathematics, and hide a label that starts with an underscore."""
    if mpl.rcParams["text.usetex"]:
        return escaped(label)
    text = label.replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def new_panels(count: int) -> list[Axes]:
    from matplotlib import pyplot  # Choosing a backend is slow, and not needed for a user's own axes.

    figure = pyplot.figure(figsize=(_COLUMN_INCHES, _PANEL_INCHES * count), dpi=_SCREEN_DPI, layout="constrained")
    panels = [figure.add_subplot(count, 1, place + 1) for place in range(count)]
    for ax in panels:
        ax.tick_params(which="both", labelsize=_FONT_POINTS, direction="in")
        ax.xaxis.label.set_fontsize(_FONT_POINTS)
        ax.yaxis.label.set_fontsize(_FONT_POINTS)
    return panels


def font_points(ax: Axes) -> float:
    """All text follows the axis labels, so a user's own axes keep their style."""
    return float(ax.xaxis.label.get_fontsize())


def finish(ax: Axes, xlabel: str, ylabel: str, title: str | None = None) -> None:
    ax.set(xlabel=xlabel, ylabel=ylabel)
    if title:
        ax.set_title(title, fontsize=font_points(ax), wrap=not mpl.rcParams["text.usetex"])
    ax.grid(which="major", color="0.85", linewidth=0.5)
    ax.grid(which="minor", color="0.94", linewidth=0.3)
    ax.set_axisbelow(True)
