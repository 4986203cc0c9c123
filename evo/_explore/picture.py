"""The explorer's two panels. Their axes are drawn once, and only the curves again, which is many times quicker."""

import io
from typing import Any, cast

import numpy as np
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave

from evo._arrays import Floats
from evo._plots.evolution import TUNNEL_LABELS, tunnel_of
from evo._plots.style import GUIDE, colour, finish, pale

INCHES = 7.6, 3.0
_DPI = 130
_CANCELLED_DB = 0.02, 20
_HEADROOM = 1.3  # Keeps a step at either limit clear of the frame.
SNR_COLOUR = "#666666"


class Picture:
    """`first` and `outage` are rates at `snr_db`, which stay in view. The tunnel reaches down to `depth_db`."""

    def __init__(
        self, snr_db: Floats, first: Floats, outage: Floats, name: str, target: float, depth_db: float
    ) -> None:
        figure = Figure(INCHES, _DPI, layout="constrained")
        self._canvas = cast(Any, FigureCanvasAgg(figure))
        tunnel, curve = figure.subplots(1, 2)
        least_db, most_db = _CANCELLED_DB
        tunnel.set(xlim=(0.5, -depth_db), ylim=(least_db / _HEADROOM, most_db * _HEADROOM), yscale="log")
        tunnel.yaxis.set_major_formatter("{x:g}")
        curve.set(xlim=snr_db[[0, -1]], ylim=(target / 100, 1.1), yscale="log")
        curve.axhline(target, color="0.6", linewidth=0.6)
        if np.isfinite(outage).any():
            curve.plot(snr_db, outage, label="Outage", linestyle=":", **GUIDE)
        curve.plot(snr_db, first, label="At the start", color="0.6", linewidth=1, linestyle="--")
        (self._rates,) = curve.plot(snr_db, first, label="Now", color=colour(0), linewidth=1.6, animated=True)
        self._snr = curve.axvline(snr_db[0], color=SNR_COLOUR, linewidth=1, animated=True)
        (self._path,) = tunnel.plot([], [], color="0.6", linewidth=0.8, animated=True)
        self._steps = tunnel.scatter([], [], s=12, animated=True)
        curve.legend(loc="lower left", fontsize=8)
        for ax in (tunnel, curve):
            ax.tick_params(which="both", labelsize=8, direction="in")
            ax.xaxis.label.set_fontsize(9)
            ax.yaxis.label.set_fontsize(9)
        finish(tunnel, *TUNNEL_LABELS, "The tunnel, on a typical channel at this SNR")
        finish(curve, "SNR (dB)", name, "Over all channels")
        self._canvas.draw()
        self._background = self._canvas.copy_from_bbox(figure.bbox)

    def png(self, rates: Floats, is_in_doubt: bool, snr_db: float, path: pd.DataFrame) -> bytes:
        """`path` is from `evolve`. Each step in it has the colour of the layer that cancels most."""
        left_db, cancelled_db, leader = tunnel_of(path)
        cancelled_db = cancelled_db.clip(*_CANCELLED_DB)
        self._path.set_data(left_db, cancelled_db)
        self._steps.set_offsets(np.column_stack([left_db, cancelled_db]))
        self._steps.set_color([colour(layer - 1) for layer in leader])
        self._rates.set(ydata=rates, color=pale(colour(0)) if is_in_doubt else colour(0))
        self._snr.set_xdata([snr_db, snr_db])
        self._canvas.restore_region(self._background)
        for artist in (self._path, self._steps, self._rates, self._snr):
            self._canvas.figure.draw_artist(artist)
        file = io.BytesIO()
        imsave(file, self._canvas.buffer_rgba(), format="png", pil_kwargs={"compress_level": 1})
        return file.getvalue()
