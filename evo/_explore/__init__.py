"""The `explore` verb."""

from importlib.util import find_spec
from typing import Any

from evo._arguments import choice, target_of
from evo._design import METRICS, Design, Metric, as_design
from evo._design.analysable import analysable
from evo._errors import InputError
from evo._files import PathLike

MAX_SLIDERS = 32


def explore(design: Design | PathLike, *, target: float = 1e-2, metric: Metric = "fer") -> Any:
    """In a notebook: a slider for each layer's power and for the SNR, over the tunnel and the error-rate curve.

    Returns a widget, whose `design` has the powers that the sliders show, and whose `snr_db` is the SNR's slider. One
    button optimises the powers. The sliders follow the model alone, and the curve turns pale where `assess` would
    lean on the link. The other button then runs that.

    >>> view = explore(Design(tx_antennas=4, powers=[1, 2]))
    >>> view.power_sliders[0].value = -10
    >>> view.design.powers
    (0.2, 2.0)
    """
    idm = analysable(as_design(design))
    metric = choice("metric", metric, METRICS)
    if idm.layers > MAX_SLIDERS:
        raise InputError(f"design: has {idm.layers} layers, and there is room for {MAX_SLIDERS} sliders; use sweep")
    if not find_spec("ipywidgets"):
        raise InputError("explore: needs ipywidgets; install it, or snr-evo[notebooks], and restart Jupyter")
    from evo._explore.explorer import Explorer

    return Explorer(idm, target_of(metric, target), metric)
