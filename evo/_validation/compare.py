"""The `compare` verb, and the design criteria of space-time codes."""

import math
import os
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

from evo._arguments import choice, target_of
from evo._curves import ANY_METRICS, AnyMetric, falling, round_range
from evo._design import Design, as_design, scheme_of
from evo._design.analysable import analysable, has_analysis
from evo._design.curves import outage_ebn0_db, scaling_of, yardstick_db
from evo._design.refusals import check_link
from evo._design.results import StoredCurves
from evo._errors import InputError, warn
from evo._files import PathLike
from evo._montecarlo.runner import RunOptions
from evo._prediction.answer import Answer, answer
from evo._prediction.fitting import Unpredictable
from evo._simulation.methods import Method
from evo._simulation.threshold import find_threshold
from evo._verbs.assess import predicted_curve
from evo._version import PROVENANCE


def compare(
    designs: Iterable[Design | PathLike],
    *,
    target: float = 1e-2,
    metric: AnyMetric = "fer",
    simulate_all: bool = False,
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
) -> pd.DataFrame:
    """The Eb/N0 and SNR in dB that each design needs for `target`, least Eb/N0 first, and its distance from outage.

    A design is predicted if its scheme has an analysis, and simulated otherwise or with `simulate_all`;
    `source` says which. A simulation has a 95% interval, and a prediction an `uncertainty_db`.
    Differences that make the comparison unfair are raised as `AccuracyWarning`.
    `evo.plot` draws the result. See `simulate` for the other arguments.

    >>> designs = [Design(tx_antennas=2, powers=p, label=str(p)) for p in ([1, 10], [1, 1.5])]
    >>> list(compare(designs)["design"])
    ['[1, 1.5]', '[1, 10]']
    """
    listed = [designs] if isinstance(designs, str | os.PathLike | Design) else list(designs)
    if not listed:
        raise InputError("designs: give at least one")
    named = [named_for_its_file(design) for design in listed]
    for design in named:
        check_link(scheme_of(design))
    target = target_of(metric := choice("metric", metric, ANY_METRICS), target)
    rules: dict[str, Any] = {
        "precision": precision,
        "max_errors": max_errors,
        "max_frames": max_frames,
        "method": method,
    }
    options = RunOptions(seed, workers, scheduler, resume, max_seconds, progress)

    rows, curves, doubts = [], [], _unfairness(named)
    deadline = time.monotonic() + (max_seconds or math.inf)
    for place, design in enumerate(named):
        outage_db, uncertainty_db = yardstick_db(scheme_of(design), target, metric), math.nan
        floor = None
        if expected := None if simulate_all else _predicted(design, target, metric, options):
            found, source, stop = (expected.ebn0_db, np.nan, np.nan), "predicted", ""
            curves.append(predicted_curve(expected.prediction, ber=metric == "ber", metric=metric))
            uncertainty_db = expected.uncertainty_db
            doubts += [f"{scheme_of(design).title}: {doubt}" for doubt in expected.warnings()]
        else:
            if max_seconds:
                share = max((deadline - time.monotonic()) / (len(named) - place), 1e-3)
                options = replace(options, max_seconds=share, started=time.monotonic())
            last = min(20 * target, 0.3) if metric == "ber" else falling(metric, target)
            start_db, end_db = (outage_ebn0_db(scheme_of(design), rate) for rate in (max(0.3, last), last))
            lead_in = round_range(start_db + 1, end_db + 2, 6).tolist() if math.isfinite(end_db) else []
            threshold = find_threshold(design, target, metric, options, also_db=lead_in, **rules)
            found, source, stop, floor = threshold.ebn0_db, "simulated", threshold.stop, threshold.unseen_floor
            curves.append(threshold.curve)
        rows.append(
            {"design": scheme_of(design).title, "scheme": design.scheme}
            | {
                "users": scheme_of(design).antennas.users,
                "tx_antennas": design.tx_antennas,
                "rx_antennas": design.rx_antennas,
            }
            | {"rate": design.rate, "frame_bits": scheme_of(design).frame_bits}
            | dict(zip(("ebn0_db", "ebn0_low_db", "ebn0_high_db"), found, strict=True))
            | {"outage_ebn0_db": outage_db, "outage_gap_db": found[0] - outage_db, "source": source, "stop": stop}
            | {"uncertainty_db": uncertainty_db, "snr_db": scheme_of(design).snr_db(found[0])}
        )
        rows[-1] |= scaling_of(scheme_of(design))
        if floor is not None:
            rows[-1]["unseen_floor"] = floor
        if stop in ("interrupted", "disconnected"):
            break
    table = pd.DataFrame(rows).sort_values("ebn0_db", kind="stable")
    table.attrs["curves"] = StoredCurves([curves[row] for row in table.index], table)
    table.attrs["summary"] = {"target": target, "metric": metric, "warnings": doubts}
    table.attrs |= PROVENANCE | {"seed": options.seed}
    warn(doubts)
    return table.reset_index(drop=True)


def code_metrics(design: Design | PathLike) -> dict[str, Any]:
    """The criteria by which a rival scheme's code is designed, such as its rank, determinant, trace or diversity.

    >>> code_metrics(Design(scheme="trellis", tx_antennas=2, code={"family": "tsc", "states": 4}))
    {'minimum_rank': 2, 'minimum_determinant': 4.0, 'minimum_trace': 4.0}
    """
    return scheme_of(design).code_metrics()


def named_for_its_file(source: Design | PathLike, run_code: bool = False) -> Design:
    if not isinstance(source, str | os.PathLike):
        return as_design(source)
    design = Design.load(source, run_code=run_code)
    return design if design.label else design.replace(label=click.format_filename(Path(source).stem))


def _predicted(design: Design, target: float, metric: AnyMetric, options: RunOptions) -> Answer | None:
    if has_analysis(design, with_trials=True):
        with suppress(Unpredictable):
            return answer(analysable(design, with_trials=True), target, metric, options)
    return None


def _unfairness(designs: list[Design]) -> list[str]:
    rates, bits = sorted(design.rate for design in designs), sorted(scheme_of(design).frame_bits for design in designs)
    notes = []
    if rates[-1] > 1.05 * rates[0]:
        notes.append(f"the rates differ ({rates[0]:.2f} to {rates[-1]:.2f}); the gap to outage is the fairer measure")
    if bits[-1] > 1.25 * bits[0]:
        notes.append(
            f"the frame lengths differ ({bits[0]} to {bits[-1]} bits); longer frames help an iterative code, and "
            "hurt a trellis or block code"
        )
    if len(users := sorted({scheme_of(design).antennas.users for design in designs})) > 1:
        notes.append(
            f"the numbers of users differ ({users[0]} to {users[-1]}); the gap to outage is the fairer measure"
        )
    scalings = [scaling_of(scheme_of(design)) for design in designs]
    if len(means := {f"{each['channel_mean_gain_db']:.1f}" for each in scalings if each.get("channel_normalized")}) > 1:
        notes.append(
            f"measured gains with means of {' and '.join(sorted(means))} dB were each scaled to 0 dB, so their "
            "strength does not count; to keep it, set normalize = false"
        )
    if len({(design.tx_antennas, design.rx_antennas, design.channel) for design in designs}) > 1:
        notes.append("the antennas or channels differ; the gap to outage is the fairer measure")
    return notes
