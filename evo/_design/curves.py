"""Error rate against Eb/N0: what predicted and measured curves have in common."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from evo._arrays import Floats, to_db
from evo._curves import SHARE, round_range, solve
from evo._design.results import StoredDesign
from evo._design.scheme import Scheme
from evo._version import PROVENANCE
from evo.channels import Measured

if TYPE_CHECKING:
    import pandas as pd


def as_curve(table: "pd.DataFrame", scheme: Scheme, seed: int | None = None) -> "pd.DataFrame":
    """Mark a table with its design, from which plots take their legend and outage, and with how it came about."""
    table.attrs["design"] = StoredDesign(**scheme.__keywords__())
    table.attrs |= PROVENANCE | scaling_of(scheme) | ({} if seed is None else {"seed": seed})
    return table


def scaling_of(scheme: Scheme) -> dict[str, Any]:
    """For measured gains: their mean as given, and whether that was taken out."""
    if not isinstance(channel := scheme.channel, Measured):
        return {}
    return {"channel_mean_gain_db": channel.mean_gain_db, "channel_normalized": channel.normalize}


def scaling_lines(scaling: Mapping[Any, Any]) -> list[str]:
    if "channel_normalized" not in scaling:
        return []
    state = "were scaled to a mean of 0 dB" if scaling["channel_normalized"] else "are used as given"
    return [f"The measured gains have a mean of {scaling['channel_mean_gain_db']:.2f} dB, and {state}"]


def layer_columns(scheme: Scheme, rates: Floats, per_layer: bool) -> dict[str, Any]:
    """Each user's FER if there are several, and each layer's if asked for. The layers are the last axis of `rates`."""
    users = scheme.layers_of_users if scheme.antennas.users > 1 else ()
    columns = {f"fer_user{user}": rates[..., layers].mean(axis=-1) for user, layers in enumerate(users, 1)}
    return columns | {f"fer_layer{layer}": column for layer, column in enumerate(rates.T, 1) if per_layer}


def outage_ebn0_db(scheme: Scheme, target: float, is_short: bool = False) -> float:
    return solve(lambda ebn0_db: scheme.outage(ebn0_db, is_short), target)


def yardstick_db(scheme: Scheme, target: float, metric: str) -> float:
    """Outage is a rate of frames, so BER and throughput have no distance from it."""
    return math.nan if metric in ("ber", SHARE) else outage_ebn0_db(scheme, target)


def default_range(scheme: Scheme) -> Floats:
    """A range in which a good code's error rate falls from near 1 to about 1e-3."""
    low, high = (outage_ebn0_db(scheme, target) for target in (0.3, 3e-3))
    if not math.isfinite(low):
        return round_range(0, 30, 10)
    return round_range(low, min(high, low + 30) + 3, 10)


def headline(metric: str, target: float, ebn0_db: float, outage_db: float, rate: float | None = None) -> str:
    """Such as "FER 1e-2 at 9.89 dB, 1.26 dB from outage". With the `rate`, the SNR follows."""
    name = _target_name(metric, target)
    if not math.isfinite(ebn0_db):
        return f"{name} is never reached" if math.isinf(ebn0_db) else f"{name} was not found"
    snr = f" (Eb/N0; the SNR is {ebn0_db + to_db(rate):.2f} dB)" if rate else ""
    return (
        f"{name} at {ebn0_db:.2f} dB"
        + f", {ebn0_db - outage_db:.2f} dB from outage" * (metric in ("fer", "sfer"))
        + snr
    )


def open_headline(metric: str, target: float, low_db: float) -> str:
    """For a simulation that has not ruled out a floor above the target."""
    least = f"needs at least {low_db:.2f} dB" if math.isfinite(low_db) else "was not resolved"
    return f"{_target_name(metric, target)} {least}; the frames were too few to rule out a floor above it"


def _target_name(metric: str, target: float) -> str:
    if metric == SHARE:
        return f"{100 * target:g}% of full throughput"
    return f"{metric.upper()} {np.format_float_scientific(target, 1, trim='-', exp_digits=1).replace('.e', 'e')}"
