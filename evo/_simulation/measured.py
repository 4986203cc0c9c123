"""The table that `simulate` returns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from evo._curves import SHARE
from evo._design import METRICS, Scheme, scheme_of
from evo._design.axes import axis_columns
from evo._design.curves import as_curve, layer_columns
from evo._simulation.goal import Goal
from evo._simulation.sampler import Sampler
from evo._simulation.tally import (
    BIT_ERRORS,
    REPEATED_ROUNDS,
    SUPER_FRAME_ERRORS,
    SUPER_FRAMES,
    layers_in,
    row_width,
)

# With 95% confidence, an error rate that shows no error in n plain frames is below this over n.
_UNSEEN_ERRORS = 3.0


def measured_curve(sampler: Sampler, ebn0_db: Sequence[float], goal: Goal, per_layer: bool = False) -> pd.DataFrame:
    scheme = scheme_of(sampler.design)
    layers, columns = layers_in(scheme), row_width(scheme)
    rows = []
    for point in ebn0_db:
        row = axis_columns(scheme, point)
        tally = sampler.tally(point)
        for metric in METRICS:
            rate = tally.rate(metric) if tally else (np.nan, 0.0, 1.0)
            row |= zip((metric, f"{metric}_low", f"{metric}_high"), rate, strict=True)
        unseen = min(_UNSEEN_ERRORS / tally.plain_frames, 1.0) if tally else 1.0
        if sampler.method == "guided":
            row["unseen_floor"] = unseen
        counts = tally.counts.sum(axis=0) if tally else np.zeros(columns, int)
        means = tally.mean(slice(None)) if tally else np.full(columns, np.nan)
        share = tally.throughput_share() if tally else (np.nan, 0.0, 1.0)
        row["throughput"] = scheme.rate * share[0]
        row |= zip((SHARE, f"{SHARE}_low", f"{SHARE}_high"), share, strict=True)
        row |= _rounds(scheme, means) | {
            "super_frames": counts[SUPER_FRAMES],
            "super_frame_errors": counts[SUPER_FRAME_ERRORS],
            "frames": counts[SUPER_FRAMES] * scheme.layer_count,
            "frame_errors": counts[layers].sum(),
            "bit_errors": counts[BIT_ERRORS],
            "method": sampler.method,
            "stop": sampler.reason_to_stop(point, goal),
        }
        row["unseen_ber"] = unseen / 2  # No burst does worse than guessing.
        rows.append(row | layer_columns(scheme, means[layers], per_layer))
    return as_curve(pd.DataFrame(rows), scheme, sampler.runner.seed)


def _rounds(scheme: Scheme, means: Any) -> dict[str, float]:
    """With HARQ, each round's FER and the mean number of rounds."""
    layers = layers_in(scheme)
    rounds = scheme.round_count
    if rounds == 1:
        return {}
    # Early rounds fail often, so they are shares of all frames, whose weights need not add up to exactly 1.
    last, earlier = means[layers].sum(), means[layers.stop :][: rounds - 1] / means[SUPER_FRAMES]
    lost = np.append(np.maximum(earlier, last), last) / scheme.layer_count
    mean_rounds = 1 + means[REPEATED_ROUNDS] / means[SUPER_FRAMES]
    each_round = {f"fer_round{number}": rate for number, rate in enumerate(lost, 1)}
    return {**each_round, "mean_rounds": mean_rounds}
