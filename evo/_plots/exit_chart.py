"""EXIT charts: a panel for each level of power."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from evo._plots.style import EXTRAPOLATED, GUIDE, colour, dashes, finish, pale

MOST_PANELS = 4


def layers_to_draw(chart: pd.DataFrame, most: int) -> list[int]:
    """If not all fit: the one that stalls or is the bottleneck, and others spread from the strongest to the weakest."""
    layers, summary = list(chart["layer"].unique()), chart.attrs.get("summary", {})
    telling = [layer for layer in (summary.get("stalled_layer"), summary.get("bottleneck_layer")) if layer in layers]
    rest = [layer for layer in layers if layer not in telling[:1]]
    spread = np.linspace(0, len(rest) - 1, min(most - len(telling[:1]), len(rest))).round().astype(int)
    return sorted(telling[:1] + [rest[place] for place in spread], key=layers.index)


def draw_exit_chart(ax: Axes, chart: pd.DataFrame, layer: int) -> None:
    rows, summary = chart[chart["layer"] == layer], chart.attrs.get("summary", {})
    estimator, decoder, trajectory = (rows[rows["curve"] == name] for name in ("estimator", "decoder", "trajectory"))

    def draw(points: pd.DataFrame, **pen: Any) -> None:
        if len(points):
            ax.plot(points["decoder_information"], points["estimator_information"], **pen)

    draw(estimator, label="Estimator", color=colour(0), linewidth=1.2)
    is_beyond, pen = decoder["is_extrapolated"], {"linestyle": dashes(1), "linewidth": 1.2}
    draw(decoder[~is_beyond], label="Decoder", color=colour(1), **pen)
    draw(decoder[is_beyond | is_beyond.shift(-1, fill_value=False)], label=EXTRAPOLATED, color=pale(colour(1)), **pen)
    draw(trajectory, label="Trajectory", marker=".", markersize=2, **GUIDE | {"linewidth": 0.5})

    # A code of low rate works on little information, and its tunnel would be lost in the unit square.
    reached = np.r_[estimator["estimator_information"], decoder["estimator_information"][decoder["variance"] > 0.1]]
    ax.set(xlim=(-0.01, 1.01), ylim=(0, min(1.15 * np.max(reached, initial=0.01), 1.01)))
    count, power = rows[["layers", "power"]].iloc[0]
    title = f"Layer {layer}" + f" of {count:.0f} alike" * int(count > 1) + f" (power {power:.4g})"
    title += f" at Eb/N0 = {summary['ebn0_db']:.1f} dB" if "ebn0_db" in summary else ""
    finish(ax, "Information from the decoder (bits)", "Information from the estimator (bits)", title)
