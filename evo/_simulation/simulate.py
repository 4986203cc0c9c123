"""The `simulate` verb."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from evo._arguments import choice
from evo._curves import ANY_METRICS, AnyMetric
from evo._design import Design, as_design, scheme_of
from evo._design.axes import Points
from evo._design.curves import default_range
from evo._design.refusals import check_link
from evo._files import PathLike
from evo._montecarlo.runner import RunOptions, running
from evo._simulation.goal import DEFAULT_MAX_FRAMES, Goal, default_precision
from evo._simulation.guide import make_tables
from evo._simulation.guided import GuidedJob
from evo._simulation.measured import measured_curve
from evo._simulation.methods import SAMPLERS, Method, job_for
from evo._simulation.sampler import Sampler

_FRAMES_WITHOUT_A_RULE = 20_000


def simulate(
    design: Design | PathLike,
    ebn0_db: ArrayLike | None = None,
    *,
    snr_db: ArrayLike | None = None,
    metric: AnyMetric = "fer",
    precision: float | None = None,
    max_errors: int | None = None,
    max_frames: int | None = None,
    max_seconds: float | None = None,
    method: Method = "auto",
    per_layer: bool = False,
    seed: int = 0,
    workers: int | None = None,
    scheduler: Any = None,
    resume: PathLike | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Run the bit-level link, and return its error rates with 95% intervals and raw counts.

    A point stops at the first rule that it meets, which its `stop` column names. With no rule given, these
    are a precision of 0.1 and 20,000 super-frames. Ctrl-C returns what has been counted. Where no error was
    seen, the rate is 0 and only its upper limit has meaning. Where that limit is over three times the rate, quote the
    range.

    Args:
        ebn0_db: In dB: the mean SNR at one receive antenna over the rate. By default, a range chosen from outage.
        snr_db: That SNR, in place of `ebn0_db`.
        metric: The column that the precision is of: an error rate, or "throughput_share", whose default is 0.01.
        precision: Half the width of its interval, over its value.
        max_errors: Super-frames in error; unless plain, the plain count that would be as precise.
        max_frames: Super-frames for each point; when stratified, for the whole curve.
        max_seconds: Wall-clock seconds for the whole call.
        method: "guided" runs the link mostly on channels that are predicted to be near failing, and weights the
            outcomes back. It is unbiased whatever the prediction, and adds `unseen_floor`: the largest floor that it
            could have missed. "stratified" weights one set of super-frames for every Eb/N0, in Rayleigh fading.
            Only with "plain" do the raw counts divide to give the rates. "auto" takes the cheapest, and its intervals
            always cover a floor. Those of an explicit "guided" do not.
        per_layer: Add `fer_layer1` and so on, in the order of the design's powers.
        workers: On this machine; by default, one for each core.
        scheduler: A Dask address or client, or any `concurrent.futures.Executor`.
        resume: A file in which counts are saved as they arrive, and from which they are reused.

    >>> design = Design(tx_antennas=2, code={"info_bits": 40})
    >>> simulate(design, [0, 30], max_frames=64)[["ebn0_db", "super_frames", "stop"]]
       ebn0_db  super_frames    stop
    0      0.0            64  frames
    1     30.0            64  frames
    """
    options = RunOptions(seed, workers, scheduler, resume, max_seconds, progress)
    design = as_design(design)
    metric = choice("metric", metric, ANY_METRICS)
    asked = Points.of(scheme_of(design), ebn0_db, snr_db)
    points = (default_range(scheme_of(design)) if asked.ebn0_db is None else asked.ebn0_db).tolist()
    has_rule = (precision, max_errors, max_seconds) != (None, None, None)
    if max_frames is None:
        max_frames = 10**15 if max_seconds else DEFAULT_MAX_FRAMES if has_rule else _FRAMES_WITHOUT_A_RULE
        precision = precision if has_rule else default_precision(metric)
    goal = Goal.checked(max_frames, precision, max_errors, metric)
    with sampling(design, points, goal, method, options) as sampler:
        sampler.measure(points, goal)
        if sampler.runner.use_saved():
            sampler.measure(points, goal)
        if sampler.runner.halted == "time" and (empty := sum(sampler.tally(point) is None for point in points)):
            message = f"max_seconds: the time ran out before {empty} of {len(points)} points had any counts; allow more"
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        curve = measured_curve(sampler, points, goal, per_layer)
    curve.attrs.update(asked.attrs)
    return curve


@contextmanager
def sampling(
    design: Design, ebn0_db: Sequence[float], goal: Goal, method: Method, options: RunOptions, rate: float | None = None
) -> Iterator[Sampler]:
    check_link(scheme_of(design))
    job = job_for(design, ebn0_db, goal, method, options, rate)
    if isinstance(job, GuidedJob):
        make_tables(design, options)
    with running(job, options, f"Simulating {scheme_of(design).title}") as runner:
        yield SAMPLERS[type(job)](job, runner)
