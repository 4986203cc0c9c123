"""The `validate` verb."""

import html
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from evo._arguments import choice, target_of
from evo._curves import ANY_METRICS, SHARE, AnyMetric, round_range
from evo._design import Design, as_design, scheme_of
from evo._design.analysable import analysable
from evo._design.axes import Points
from evo._design.curves import headline, open_headline, scaling_lines, yardstick_db
from evo._errors import warn
from evo._evolution.decoders import Tables
from evo._files import PathLike
from evo._montecarlo.runner import RunOptions
from evo._prediction.answer import answer
from evo._simulation.methods import Method
from evo._simulation.threshold import find_threshold
from evo._tables.lookup.decoder_model import MODELS, ModelName
from evo._verbs.assess import predicted_curve
from evo._version import __version__
from evo.codes._code import codec_of


@dataclass(frozen=True, eq=False)
class Validation:
    """The Eb/N0 at which a design reaches `target`, by prediction and by simulation.

    `gap_db` is simulated less predicted, so it is positive where the prediction is optimistic. Its 95%
    interval is lopsided when it has to allow for an error floor too rare to have been seen. `uncertainty_db` is
    the size of gap that the prediction itself allows for. Only `method="guided"` leaves such a floor out of the
    interval. A guided run gives the largest that it could have missed as `unseen_floor`.

    `predicted` and `measured` are the curves, as `assess` and `simulate` give them.

    >>> design = Design(tx_antennas=2, code={"family": "convolutional"})
    >>> result = validate(design, target=0.2, precision=0.3, progress=False)
    >>> result.gap_low_db < result.simulated_ebn0_db - result.predicted_ebn0_db < result.gap_high_db
    True
    """

    __module__ = "evo"

    design: Design
    metric: AnyMetric
    target: float
    predicted_ebn0_db: float
    simulated_ebn0_db: float
    outage_ebn0_db: float
    gap_db: float
    gap_low_db: float
    gap_high_db: float
    warnings: tuple[str, ...]
    stop: str
    predicted: pd.DataFrame = field(repr=False)
    measured: pd.DataFrame = field(repr=False)
    uncertainty_db: float | None = None
    unseen_floor: float | None = None
    seed: int | None = None
    evo_version: str = __version__

    @property
    def predicted_snr_db(self) -> float:
        """`predicted_ebn0_db` as an SNR."""
        return float(scheme_of(self.design).snr_db(self.predicted_ebn0_db))

    @property
    def simulated_snr_db(self) -> float:
        """`simulated_ebn0_db` as an SNR."""
        return float(scheme_of(self.design).snr_db(self.simulated_ebn0_db))

    def __str__(self) -> str:
        lines = [
            f"{source}: {headline(self.metric, self.target, ebn0_db, self.outage_ebn0_db, self.design.rate)}"
            for source, ebn0_db in (("Predicted", self.predicted_ebn0_db), ("Simulated", self.simulated_ebn0_db))
        ]
        if math.isfinite(self.gap_db) and not math.isfinite(self.gap_high_db):
            lowest_db = self.predicted_ebn0_db + self.gap_low_db
            lines[1] = f"Simulated: {open_headline(self.metric, self.target, lowest_db)}"
            lines.append(f"Gap: {self._interval()}")
        elif math.isfinite(self.gap_db):
            lines.append(f"Gap: {self.gap_db:+.2f} dB ({self._interval()})")
        if math.isfinite(self.gap_db) and self.uncertainty_db is not None:
            lines.append(f"The prediction's own uncertainty: ±{self.uncertainty_db:.2f} dB")
        if (self.unseen_floor or 0) > self.target and math.isfinite(self.gap_high_db):
            lines.append(
                f"An error floor under {self.unseen_floor:.1e}, on channels that the prediction finds safe, would have "
                "gone unseen; that is above the target"
            )
        return "\n".join(lines + scaling_lines(self.measured.attrs))

    def _interval(self) -> str:
        has_low, has_high = math.isfinite(self.gap_low_db), math.isfinite(self.gap_high_db)
        if has_low and has_high:
            return f"95% interval {self.gap_low_db:+.2f} to {self.gap_high_db:+.2f}"
        known = f"at least {self.gap_low_db:+.2f}; " * has_low + f"at most {self.gap_high_db:+.2f}; " * has_high
        return known + "too few frames for a 95% interval"

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


def validate(
    design: Design | PathLike,
    ebn0_db: ArrayLike | None = None,
    *,
    snr_db: ArrayLike | None = None,
    target: float = 1e-2,
    metric: AnyMetric = "fer",
    model: ModelName = "finite",
    table: Tables = None,
    precision: float | None = None,
    max_errors: int | None = None,
    max_frames: int | None = None,
    max_seconds: float | None = None,
    method: Method = "auto",
    seed: int = 0,
    workers: int | None = None,
    scheduler: Any = None,
    resume: PathLike | None = None,
    progress: bool = True,
) -> Validation:
    """Predict and simulate a design, and measure the gap between the two in dB. `evo.plot` draws the result.

    The simulation seeks out the crossing of `target`, and the stop rules apply there. The points in
    `ebn0_db` or `snr_db` are added more roughly, to fill in the curve. See `assess` and `simulate` for the arguments.

    >>> design = Design(tx_antennas=2, code={"family": "convolutional"})
    >>> result = validate(design, target=0.2, precision=0.3, progress=False)
    >>> abs(result.gap_db) < 1
    True
    """
    idm = analysable(design := as_design(design), with_trials=True)
    for code in idm.transmitter.codes:
        codec_of(code)  # A code that is only a table refuses here.
    target = target_of(metric := choice("metric", metric, ANY_METRICS), target)
    asked = Points.of(idm, ebn0_db, snr_db)
    rules: dict[str, Any] = {
        "precision": precision,
        "max_errors": max_errors,
        "max_frames": max_frames,
        "method": method,
    }
    options = RunOptions(seed, workers, scheduler, resume, max_seconds, progress)

    also_db = () if asked.ebn0_db is None else asked.ebn0_db
    expected = answer(idm, target, metric, options, table, choice("model", model, MODELS), lambda _: also_db)
    prediction = expected.prediction
    predicted_db = expected.ebn0_db
    first = target / 3 if metric == SHARE else max(0.1 if metric == "ber" else 0.5, target)
    start_db = prediction.required_ebn0_db(first, metric)
    if (points := asked.ebn0_db) is None:
        points = round_range(start_db, predicted_db, 6) if math.isfinite(predicted_db) else np.empty(0)
    found = find_threshold(design, target, metric, options, guess_db=predicted_db, also_db=points.tolist(), **rules)

    measured_db = found.curve["ebn0_db"]
    predicted = predicted_curve(prediction, np.linspace(measured_db.min(), measured_db.max(), 61), ber=metric == "ber")
    for curve in (predicted, found.curve):
        curve.attrs.update(asked.attrs)
    warn(warnings := tuple(expected.warnings()))
    gap, low, high = (value - predicted_db for value in found.ebn0_db)
    simulated_db, outage_db = found.ebn0_db.value, yardstick_db(idm, target, metric)
    return Validation(
        design, metric, target, predicted_db, simulated_db, outage_db, gap, low, high, warnings, found.stop,
        predicted, found.curve, expected.uncertainty_db, found.unseen_floor, options.seed,
    )  # fmt: skip
