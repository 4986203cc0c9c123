"""The `assess` verb."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from evo._arguments import choice, target_of
from evo._arrays import Floats
from evo._curves import ANY_METRICS, SHARE, AnyMetric, along, round_range
from evo._design import FRAME_METRICS, METRICS, Design, as_design
from evo._design.analysable import analysable
from evo._design.axes import Points, axis_columns
from evo._design.curves import as_curve, default_range, layer_columns, outage_ebn0_db, scaling_of
from evo._errors import warn
from evo._evolution.decoders import Tables
from evo._fading.columns import FER, FIRST_LAYER, SFER
from evo._fading.tunnel import is_capped
from evo._files import PathLike
from evo._montecarlo.runner import RunOptions
from evo._prediction.answer import Answer, answer
from evo._prediction.bound import bound_of, why_never_bounded
from evo._prediction.depth import tail_share
from evo._prediction.paper_bound import PaperBound
from evo._prediction.prediction import Prediction
from evo._tables.lookup.decoder_model import MODELS, ModelName

_LOWEST_SHOWN = 1e-3  # The FER at which the default range ends.
_HIGHEST_SHARE = 0.99
_SMALLEST_RATE = 1e-30  # As in a table, so that a log plot has every point.


def assess(
    design: Design | PathLike,
    ebn0_db: ArrayLike | None = None,
    *,
    snr_db: ArrayLike | None = None,
    target: float = 1e-2,
    metric: AnyMetric | None = None,
    model: ModelName = "finite",
    per_layer: bool = False,
    table: Tables = None,
    normal_approximation: bool = False,
    ber: bool = False,
    paper_bound: bool = False,
    workers: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Predict FER and SFER by SNR evolution, with the throughput, upper bounds and the outage probability.

    `.attrs["summary"]` of the result has the Eb/N0 and SNR at which each column reaches `target`, the tunnel's
    margin and any warnings, which are also raised as `AccuracyWarning`. Its `fer_uncertainty_db` and the like give
    a range on either side that should hold the real link's Eb/N0 nine times in ten. Where the curve is flat,
    `fer_range` and the like say more: they hold its error rate there, or its floor. The column `tail_share` is
    the share of FER that comes from beyond the measured part of a code's table.

    Where a floor or a narrow tunnel decides the answer, the link itself is run for some seconds, once, and the
    prediction is made to agree. The summary's `measured` then has those counts. Otherwise it is empty.

    `fer_bound` and `sfer_bound` lie above the real link. They are NaN where a floor that the model cannot place may
    decide the rate, and are left out for a link that (23) does not cover. The summary's `why_no_bound` says which.

    Args:
        ebn0_db: In dB: the mean SNR at one receive antenna over the rate. By default, where FER falls from 0.5 to 1e-3.
        snr_db: That SNR, in place of `ebn0_db`.
        metric: The error rate of which the warnings speak: "fer", "sfer" or "ber". By default FER, or BER with `ber`.
            With "throughput_share", `target` is a share, by default 0.7, and the summary says where it is reached.
        model: "finite" allows for frame-to-frame variation and the decoder's iterations. "mean" is the
            paper's average (22) as it stands, and its bounds then hold for that model alone.
        per_layer: Add `fer_layer1` and so on, in the order of the design's powers.
        table: Use this in place of the code's usual table. With several codes, a list may have one for each layer.
        normal_approximation: Add `normal_approximation`, E[Q(√n·(C − R)/√V)] for this frame's n symbols: a fairer
            yardstick than outage for short frames.
        ber: Add `ber`, the error rate of the information bits. This takes a few times as long.
        paper_bound: Add `fer_paper_bound` and `sfer_paper_bound`: (24) and (25) as published, for rule (9) and a
            parallel update, whatever the design's receiver. They can lie on either side of the link.
        workers: For calibrating a code that has no table yet, or none deep enough for `target`, and for such a run.

    >>> curve = assess(Design(tx_antennas=4, powers=[0.1737, 0.2983, 0.528]), ebn0_db=range(6, 15))
    >>> list(curve.columns)[:8]
    ['ebn0_db', 'snr_db', 'fer', 'sfer', 'fer_bound', 'sfer_bound', 'outage', 'throughput']
    >>> round(curve.attrs["summary"]["fer_ebn0_db"])
    10
    """
    idm = analysable(as_design(design), with_trials=True)
    metric = choice("metric", ("ber" if ber else "fer") if metric is None else metric, ANY_METRICS)
    ber = ber or metric == "ber"
    points = Points.of(idm, ebn0_db, snr_db)
    target = target_of("ber" if ber and metric != SHARE else metric, target)
    options = RunOptions(workers=workers, progress=progress)

    def asked_db(alone: Prediction) -> Iterable[float]:
        return [alone.required_ebn0_db(_LOWEST_SHOWN, "fer")] if points.ebn0_db is None else points.ebn0_db

    found = answer(idm, target, metric, options, table, choice("model", model, MODELS), asked_db)
    prediction = found.prediction
    published = PaperBound(idm, prediction.decoders) if paper_bound else None
    curve = predicted_curve(prediction, points.ebn0_db, per_layer, ber, metric)
    curve.attrs.update(points.attrs)
    curve.attrs["summary"] = summary = _summary(found, target, metric, curve)
    is_for_a_rate = metric != SHARE
    if published:
        rates = along(published, curve["ebn0_db"].to_numpy()).clip(_SMALLEST_RATE, 1)
        for column, name in enumerate(FRAME_METRICS):
            curve.insert(curve.columns.get_loc("outage"), f"{name}_paper_bound", rates[:, column])
            if is_for_a_rate:
                summary[f"{name}_paper_bound_ebn0_db"] = published.required_ebn0_db(target, column)
    if normal_approximation:
        curve["normal_approximation"] = [idm.outage(point, is_short=True) for point in curve["ebn0_db"]]
        if is_for_a_rate:
            summary["normal_approximation_ebn0_db"] = outage_ebn0_db(idm, target, is_short=True)
    for key in [key for key in summary if key.endswith("_ebn0_db")]:
        summary[key.replace("_ebn0_", "_snr_")] = float(idm.snr_db(summary[key]))
    warn(summary["warnings"])
    return curve


def predicted_curve(
    prediction: Prediction,
    ebn0_db: Floats | None = None,
    per_layer: bool = False,
    ber: bool = False,
    metric: AnyMetric = "fer",
) -> pd.DataFrame:
    design = prediction.design
    points = _telling_range(prediction, metric) if ebn0_db is None else ebn0_db
    exact = along(prediction.rates, points)
    rates = exact.clip(_SMALLEST_RATE, 1)
    # Each column has its own small error of rounding, which must not show in how they relate.
    layers = rates[:, FIRST_LAYER:]
    rates[:, FER], rates[:, SFER] = layers.mean(axis=1), rates[:, SFER].clip(layers.max(axis=1), layers.sum(axis=1))
    columns = axis_columns(design, points) | dict(zip(FRAME_METRICS, rates.T, strict=False))
    if ber:
        bits_in_lost_frames = np.average(layers, axis=1, weights=[code.info_bits for code in design.layer_codes])
        columns["ber"] = along(prediction.bit_error_rate, points)[:, 0].clip(_SMALLEST_RATE, bits_in_lost_frames)
    if not why_never_bounded(design):
        bounds = along(bound_of(prediction), points).clip(_SMALLEST_RATE, 1)
        columns |= {f"{metric}_bound": bound for metric, bound in zip(FRAME_METRICS, bounds.T, strict=True)}
    columns["outage"] = along(design.outage, points)[:, 0]
    columns["throughput"] = along(prediction.throughput, points)[:, 0]
    columns[SHARE] = columns["throughput"] / design.rate
    if design.round_count > 1:
        by_round = along(prediction.fer_by_round, points).clip(_SMALLEST_RATE, 1)
        columns |= {f"fer_round{number}": column for number, column in enumerate(by_round.T, 1)}
        columns["mean_rounds"] = along(prediction.mean_rounds, points)[:, 0]
    columns["tail_share"] = tail_share(exact)
    columns |= layer_columns(design, rates[:, FIRST_LAYER:], per_layer)
    return as_curve(pd.DataFrame(columns), design)


def _telling_range(prediction: Prediction, metric: AnyMetric) -> Floats:
    low = prediction.required_ebn0_db(0.5, "fer")
    high = (
        prediction.required_ebn0_db(_HIGHEST_SHARE, SHARE)
        if metric == SHARE
        else prediction.required_ebn0_db(_LOWEST_SHOWN, "fer")
    )
    if math.isinf(high):
        return default_range(prediction.design)
    return round_range(low, high + 0.1 * (high - low), 16)


def _summary(found: Answer, target: float, metric: AnyMetric, curve: pd.DataFrame) -> dict[str, Any]:
    prediction = found.prediction
    idm = prediction.design
    summary: dict[str, Any] = {"target": target, "metric": metric, "model": prediction.decoders.name}
    about_bounds = list[str]()
    if metric == SHARE:
        summary |= {f"{SHARE}_ebn0_db": found.ebn0_db, f"{SHARE}_uncertainty_db": found.uncertainty_db}
    else:
        metrics = [name for name in METRICS if name in curve]
        summary |= {f"{name}_ebn0_db": prediction.required_ebn0_db(target, name) for name in metrics}
        summary |= {f"{name}_uncertainty_db": found.doubts.uncertainty_db(name) for name in metrics}
        summary |= {f"{name}_range": list(found.doubts.rate_range(name)) for name in metrics}
        of_bounds, about_bounds = _bounds_in_summary(prediction, target, curve)
        summary |= of_bounds
    summary |= scaling_of(idm)
    if idm.capacity_ebn0_db is not None:
        summary["capacity_ebn0_db"] = idm.capacity_ebn0_db
    return summary | {
        "outage_ebn0_db": math.nan if metric == SHARE else outage_ebn0_db(idm, target),
        "tunnel_margin_db": prediction.tunnel.margin_db,
        "tunnel_margin_is_capped": is_capped(prediction.tunnel.margin_db),
        "bottleneck_layer": prediction.bottleneck_layer,
        "measured": prediction.measured,
        "stalls": prediction.stalls,
        "warnings": found.warnings(curve["ebn0_db"]) + about_bounds,
    }


def _bounds_in_summary(prediction: Prediction, target: float, curve: pd.DataFrame) -> tuple[dict[str, Any], list[str]]:
    """With a warning if there is none at the target, or at any point."""
    reason = why_never_bounded(prediction.design)
    if reason:
        return {"why_no_bound": reason}, []
    bound = bound_of(prediction)
    summary = dict[str, Any]()
    reasons = []
    for column, name in enumerate(FRAME_METRICS):
        summary[f"{name}_bound_ebn0_db"], reason = bound.required_ebn0_db(target, column)
        reasons += [f"at the target: {reason}"] if reason else []
    unbounded_db = curve["ebn0_db"][curve["fer_bound"].isna()]
    is_notable = bool(reasons) or len(unbounded_db) == len(curve)
    if len(unbounded_db):
        reasons.insert(0, f"from Eb/N0 = {unbounded_db.min():.3g} dB: {bound.why_none(unbounded_db.min())}")
    summary["why_no_bound"] = reasons[0] if reasons else None
    return summary, [f"there is no bound {reasons[0]}"] if is_notable else []
