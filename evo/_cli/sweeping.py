"""`--sweep`, for any command."""

from collections.abc import Callable
from typing import Any

import evo
from evo._cli.design import take_design
from evo._cli.options import given
from evo._cli.output import exit_status, plotting, show, take_plot
from evo._errors import InputError

_RATES = ["fer", "fer_low", "fer_high", "sfer", "ber", "outage", "throughput"]
_NEEDED = [
    "throughput_share_snr_db",
    "throughput_share_uncertainty_db",
    "fer_ebn0_db",
    "fer_uncertainty_db",
    "sfer_ebn0_db",
    "ber_ebn0_db",
    "outage_ebn0_db",
]
_ON_ONE_CHANNEL = ["snr_db", "stalled_layer", "bottleneck_layer", "tunnel_margin_db"]
# What a terminal shows of each verb's columns.
_SHOWN = {
    "simulate": [*_RATES, "super_frames", "stop"],
    "optimize": ["ebn0_db", "error_rate", "uncertainty_db", "outage_gap_db", "powers", "powers_found"],
    "validate": ["predicted_ebn0_db", "simulated_ebn0_db", "gap_db", "gap_low_db", "gap_high_db", "stop"],
    "evolve": _ON_ONE_CHANNEL,
    "exit_chart": _ON_ONE_CHANNEL,
}


def take_sweep(options: dict[str, Any]) -> dict[str, list[Any]]:
    """A key that a design needs may be given only as swept."""
    over: dict[str, list[Any]] = options.pop("sweep")
    for key in over.keys() & {"tx_antennas", "users", "layers", "powers"}:
        if options[key] is not None:
            raise InputError(f"{key}: is both swept and given; leave one out")
        if options["design_file"] is None:
            options[key] = over[key][0]
    for flag in ("mcs", "prbs"):
        if f"code.{flag}" in over and options[flag] is None and options["design_file"] is None:
            options[flag] = over[f"code.{flag}"][0]
    return over


def refuse_resume(options: dict[str, Any]) -> None:
    if options.pop("resume") is not None:
        raise InputError("resume: here only a sweep has results to save; add --sweep, or leave it out")


def run_sweep(verb: Callable[..., Any], over: dict[str, list[Any]], style: str, options: dict[str, Any]) -> int:
    design = take_design(options)
    plot = take_plot(options)
    table = evo.sweep(verb, design, over, **given(options))
    about = table.attrs["sweep"]
    points = about["asked"] or ["ebn0_db"] * (about["verb"] == "simulate")
    columns = points + _SHOWN.get(about["verb"], _RATES * bool(points) + _NEEDED)
    columns = [name for name in dict.fromkeys([*over, *columns]) if name in table]
    with plotting(table, **plot):
        if style in ("table", "latex"):
            rows = table[~table[["combination", *columns]].astype(str).duplicated()]
            show(rows[columns + ["refused"] * any(table["refused"])], style)
        else:
            show(table, style)
    return exit_status([about["stop"] or ""])
