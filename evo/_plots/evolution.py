"""A code's transfer functions, and the receiver's path through its tunnel."""

from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from evo._arrays import Floats, Ints, to_db
from evo._fading.tunnel import margin_text
from evo._plots.style import GUIDE, as_text, colour, dashes, finish, marker
from evo._tables.lookup.table import TransferTable

TUNNEL_LABELS = "Interference left (dB of the signal power)", "Cancelled in an iteration (dB)"
_MOST_NAMED_LAYERS = 7


def draw_table(ax: Axes, table: TransferTable) -> None:
    rows = table.data[table.data["g"] > 0]
    axis = rows.columns[0]
    waterfall_db = rows[axis][rows["g"] < 0.99]
    width_db = max(waterfall_db.max() - waterfall_db.min(), 0.5) if len(waterfall_db) else 3.0
    x = np.linspace(table.measured_to_db - 1.7 * width_db, table.measured_to_db + 0.2 * width_db, 400)
    is_measured = x <= table.measured_to_db
    if "f" in rows:
        ax.plot(x, table.f(x), color=colour(0), linewidth=1.2, label=as_text("f(γ)"))
        ax.plot(x, table.f(x, 0.75), color=colour(2), linewidth=1.2, linestyle=dashes(2), label=as_text("f(γ, 3γ/4)"))
    g: Any = {"color": colour(1), "linewidth": 1.2}
    ax.plot(x[is_measured], table.g(x[is_measured]), linestyle=dashes(1), label=as_text("g(γ)"), **g)
    ax.plot(rows[axis], rows["g"], "o", markersize=3.2, markerfacecolor="white", label="g, measured", **g)
    ax.plot(x[~is_measured], table.g(x[~is_measured]), linestyle=":", label=as_text("g(γ), extended"), **g)
    ax.set(yscale="log", xlim=x[[0, -1]], ylim=(rows["g"].min() / 10, 1.5))
    of_axis = "SNR (dB)" if axis == "snr_db" else "SNR at the decoder, γ (dB)"
    finish(ax, as_text(of_axis), "Variance f and frame error rate g" if "f" in rows else "Frame error rate g")


def draw_evolution(panels: Sequence[Axes], path: pd.DataFrame) -> None:
    summary, ax, styles = path.attrs.get("summary", {}), panels[0], _layer_styles(path)
    stalled = summary.get("stalled_layer")
    named = styles if len(styles) <= _MOST_NAMED_LAYERS else (min(styles), max(styles), stalled)
    for layer, rows in path.groupby("layer"):
        label = f"Layer {layer} ({rows['power'].iloc[0]:.4g})" + ", stalls" * (layer == stalled)
        line: Any = {"markevery": max(len(rows) // 8, 1)}
        line |= {"linewidth": 2.0, "zorder": 3} if layer == stalled else {}
        line |= {"label": label} if layer in named else {"marker": ""}
        ax.plot(rows["iteration"], rows["gamma_db"], **styles[layer] | line)
    if "threshold_db" in summary:
        ax.axhline(summary["threshold_db"], label="Code threshold", linestyle=":", zorder=4, **GUIDE)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    levels = {"snr_db": "SNR", "rho_db": as_text("ρ")}
    known = [f"{name} = {summary[key]:.1f} dB" for key, name in levels.items() if key in summary]
    title = f"Trajectory at {', '.join(known)}" if known else None
    finish(ax, "Iteration", as_text("SNR at the decoder, γ (dB)"), title)
    if len(panels) > 1:
        _draw_tunnel(panels[1], path, styles)


def tunnel_of(path: pd.DataFrame) -> tuple[Floats, Floats, Ints]:
    """For each iteration: the interference left and what it cancels, in dB, and the layer that gives most."""
    layers = np.unique(path["layer"])
    shares = path["power"] / path.groupby("iteration")["power"].transform("sum")
    left = (shares * path["variance"]).to_numpy().reshape(-1, len(layers))
    left = np.vstack([shares[: len(layers)], left])
    level_db = to_db(left.sum(axis=1) + 1e-30)
    gain_db = -np.diff(level_db)
    leader = layers[(left[:-1] - left[1:]).argmax(axis=1)]
    shown = (level_db[:-1] > to_db(left[0].min()) - 6) & (gain_db > 1e-4)
    return level_db[:-1][shown], gain_db[shown].clip(max=20), leader[shown]


def _draw_tunnel(ax: Axes, path: pd.DataFrame, styles: dict[int, dict[str, Any]]) -> None:
    before_db, gain_db, leader = tunnel_of(path)
    ax.plot(before_db, gain_db, color="0.6", linewidth=0.6)
    for layer in np.unique(leader):
        ax.plot(before_db[leader == layer], gain_db[leader == layer], linestyle="", **styles[layer])
    ax.set_yscale("log")
    ticks = LogLocator(subs=(1, 2, 5) if len(gain_db) and gain_db.max() < 300 * gain_db.min() else (1,))
    ax.yaxis.set(major_locator=ticks, major_formatter="{x:g}", minor_formatter=NullFormatter())
    ax.invert_xaxis()
    summary, title = path.attrs.get("summary", {}), None
    if "tunnel_margin_db" in summary:
        title = f"Tunnel; noiseless margin {margin_text(summary['tunnel_margin_db'])}"
        title += f" at layer {summary['bottleneck_layer']}"
    finish(ax, *TUNNEL_LABELS, title)


def _layer_styles(path: pd.DataFrame) -> dict[int, dict[str, Any]]:
    """Many layers shade from dark to light in their order, which survives in grey."""
    layers = sorted(path["layer"].unique())
    if len(layers) <= _MOST_NAMED_LAYERS:
        each = [{"color": colour(place), "marker": marker(place), "linewidth": 0.8} for place in range(len(layers))]
    else:
        shades = mpl.colormaps["viridis"](np.linspace(0, 0.8, len(layers)))
        each = [{"color": shade, "marker": "o", "linewidth": 0.4} for shade in shades]
    return {layer: style | {"markersize": 3} for layer, style in zip(layers, each, strict=True)}
