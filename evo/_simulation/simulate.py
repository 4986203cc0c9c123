"""The `simulate` verb."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Literal, cast, get_args

import pandas as pd
from numpy.typing import ArrayLike

from evo._arguments import choice, decibels
from evo._design import Design, as_design, scheme_of
from evo._design.curves import default_range
from evo._errors import InputError, warn
from evo._files import PathLike
from evo._montecarlo.ledger import holds
from evo._montecarlo.runner import RunOptions, running
from evo._simulation.goal import DEFAULT_MAX_FRAMES, DEFAULT_PRECISION, Goal
from evo._simulation.guided import GuidedJob, GuidedSampler
from evo._simulation.measured import measured_curve
from evo._simulation.plain import PlainJob, PlainSampler
from evo._simulation.sampler import LinkJob, Sampler
from evo._simulation.stratified import StratifiedJob, StratifiedSampler, first_round_frames

Method = Literal["auto", "guided", "stratified", "plain"]

_FRAMES_WITHOUT_A_RULE = 20_000


def simulate(
    design: Design | PathLike,
    ebn0_db: ArrayLike | None = None,
    *,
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
    seen, the rate is 0 and only its upper limit has meaning.

    Args:
        ebn0_db: In dB: the mean SNR at one receive antenna over the rate. By default, a range chosen from outage.
        precision: Half the width of FER's interval, over FER.
        max_errors: Super-frames in error; when stratified, the plain count that would be as precise.
        max_frames: Super-frames for each point; when stratified, for the whole curve.
        max_seconds: Wall-clock seconds for the whole call.
        method: "stratified" weights one set of super-frames for every Eb/N0, so its raw counts do not
            divide to give its rates. "auto" uses it in quasi-static Rayleigh fading, if `max_frames` is enough.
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
    design = as_design(design)
    points = (default_range(scheme_of(design)) if ebn0_db is None else decibels("ebn0_db", ebn0_db)).tolist()
    has_rule = (precision, max_errors, max_seconds) != (None, None, None)
    if max_frames is None:
        max_frames = 10**15 if max_seconds else DEFAULT_MAX_FRAMES if has_rule else _FRAMES_WITHOUT_A_RULE
        precision = precision if has_rule else DEFAULT_PRECISION
    goal = Goal.checked(max_frames, precision, max_errors, "fer")
    options = RunOptions(seed, workers, scheduler, resume, max_seconds, progress)
    with sampling(design, points, goal, method, options) as sampler:
        sampler.measure(points, goal)
        return measured_curve(sampler, points, goal, per_layer)


@contextmanager
def sampling(
    design: Design, ebn0_db: Sequence[float], goal: Goal, method: Method, options: RunOptions
) -> Iterator[Sampler]:
    job: LinkJob
    if choice("method", method, get_args(Method)) == "guided":
        job, kind = GuidedJob(design), cast(type[Sampler], GuidedSampler)
    else:
        is_stratified = _stratifies(design, ebn0_db, goal, method)
        job = (StratifiedJob if is_stratified else PlainJob)(design, for_ber=goal.metric == "ber")
        kind = StratifiedSampler if is_stratified else PlainSampler
    if options.resume is not None and _holds_only_the_random_split(options.resume, job):
        warn(
            [
                f"{options.resume} has counts of this design only with split = 'random', which is what the first "
                "release sent, so they are not used; to go on with them, add that key"
            ]
        )
    with running(job, options, f"Simulating {scheme_of(design).title}", job.late_column) as runner:
        yield kind(job, runner)


def _holds_only_the_random_split(path: PathLike, job: LinkJob) -> bool:
    if job.design.scheme != "idm-superposition" or job.design.split == "random":
        return False
    random = replace(job, design=job.design.replace(split="random"))
    return holds(path, random.identity) and not holds(path, job.identity)


def _stratifies(design: Design, ebn0_db: Sequence[float], goal: Goal, method: str) -> bool:
    # With fading blocks ρ varies little, so points would share no frames, only the limit on them.
    # With several users, their total says little of who fails.
    law = scheme_of(design).law
    if method == "plain" or (method == "auto" and law.blocks * law.antennas.users > 1):
        return False
    if not law.is_isotropic or getattr(design, "pilots", None):
        if method == "stratified":
            raise InputError(
                "method: 'stratified' needs independent Rayleigh fading, with no multipath or pilots; use 'plain'"
            )
        return False
    needed = first_round_frames(design, ebn0_db)
    if method == "stratified" and goal.max_frames < needed:
        raise InputError(f"max_frames: stratifying these points takes at least {needed}; raise it, or use 'plain'")
    return method == "stratified" or goal.max_frames >= 2 * needed
