"""Which way of sampling a call gets."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, get_args

import numpy as np

from evo._arguments import choice
from evo._design import Design, scheme_of
from evo._errors import InputError, warn
from evo._files import PathLike
from evo._montecarlo.intervals import Z95
from evo._montecarlo.ledger import holds
from evo._montecarlo.runner import RunOptions
from evo._simulation.goal import Goal
from evo._simulation.guide import codes_without_a_table
from evo._simulation.guided import GuidedJob, GuidedSampler
from evo._simulation.plain import PlainJob, PlainSampler
from evo._simulation.sampler import LinkJob, Sampler
from evo._simulation.stratified import StratifiedJob, StratifiedSampler, first_round_frames

Method = Literal["auto", "guided", "stratified", "plain"]

SAMPLERS: dict[type[LinkJob], type[Sampler]] = {
    GuidedJob: GuidedSampler,
    StratifiedJob: StratifiedSampler,
    PlainJob: PlainSampler,
}

# Rough costs in super-frames, for "auto". They are counted and never timed, so that every machine chooses alike.
_GUIDED_FOR_AN_ERROR = 8  # What is as precise as one error of a plain run, with the guide's share.
_LEAST_GUIDED = 1000  # For each point.
_STRATIFIED_FLOOR_ERRORS = 3  # Strata must rule out a floor as large as the interval.
_CODEWORDS_FOR_A_TABLE = 10_000  # About a second's worth.
_WORTH_CHANGING = 2  # Guided counts do not divide to give their rates, so they must save this factor.
_GAP_TO_OUTAGE_DB = 2.0
_MOST_USERS_IN_A_HURRY = 32  # With more, finding the outage alone takes seconds.


def job_for(
    design: Design, ebn0_db: Sequence[float], goal: Goal, method: Method, options: RunOptions, rate: float | None
) -> LinkJob:
    """`rate` is the error rate that is expected at these points, if the caller knows it."""
    jobs: list[LinkJob] = [GuidedJob(design)]
    if choice("method", method, get_args(Method)) != "guided":
        usual = (StratifiedJob if _stratifies(design, ebn0_db, goal, method) else PlainJob)(
            design, goal.metric == "ber"
        )
        jobs = [usual, *jobs] if method == "auto" else [usual]
    if options.resume is not None:
        if not (begun := [job for job in jobs if holds(options.resume, job.identity)]):
            warn(_about_older_counts(options.resume, jobs[0]))
        jobs = begun or jobs
    return jobs[-1] if len(jobs) == 1 or _guiding_pays(jobs[0], ebn0_db, goal, options, rate) else jobs[0]


def _guiding_pays(
    usual: LinkJob, ebn0_db: Sequence[float], goal: Goal, options: RunOptions, rate: float | None
) -> bool:
    scheme, points = scheme_of(usual.design), sorted(set(ebn0_db))
    if scheme.law.fixed_gains is not None or goal.max_frames < _WORTH_CHANGING * _LEAST_GUIDED:
        return False
    tables = len(codes_without_a_table(usual.design))
    if options.max_seconds and (tables or scheme.antennas.users > _MOST_USERS_IN_A_HURRY):
        return False
    rates = np.array([rate or scheme.outage(point - _GAP_TO_OUTAGE_DB) for point in points]).clip(1e-12, 1)
    frames = np.minimum((Z95 / goal.relative_width) ** 2 / rates, goal.max_frames)
    guided = np.maximum(_GUIDED_FOR_AN_ERROR * frames * rates, _LEAST_GUIDED).sum()
    if isinstance(usual, StratifiedJob):
        frames = np.minimum(_STRATIFIED_FLOOR_ERRORS / (goal.relative_width * rates.min()), goal.max_frames)
    return bool(_WORTH_CHANGING * guided + tables * _CODEWORDS_FOR_A_TABLE / scheme.layer_count <= frames.sum())


def _about_older_counts(path: PathLike, job: LinkJob) -> list[str]:
    """An earlier release sent or received some designs otherwise, and its counts must not go unused in silence."""
    notes, design = [], job.design
    is_by_sections = design.scheme == "idm-superposition" and design.split != "random"
    if is_by_sections and holds(path, replace(job, design=design.replace(split="random")).identity):
        notes.append(
            f"{path} has counts of this design only with split = 'random', which is what the first release sent, so "
            "they are not used; to go on with them, add that key"
        )
    unordered = {key: value for key, value in job.identity["design"].items() if key != "order"}
    if holds(path, job.identity | {"design": unordered}):
        notes.append(
            f"{path} has counts of this design only from a receiver whose order of layers ignored the channel's mean "
            "gains, so they are not used; they stay in the file"
        )
    return notes


def _stratifies(design: Design, ebn0_db: Sequence[float], goal: Goal, method: str) -> bool:
    # With fading blocks ρ varies little, so points would share no frames, only the limit on them.
    # With several users, their total says little of who fails.
    law = scheme_of(design).law
    if method == "plain" or (method == "auto" and law.blocks * law.antennas.users > 1):
        return False
    if not law.is_isotropic or getattr(design, "pilots", None):
        if method == "stratified":
            raise InputError(
                "method: 'stratified' needs independent Rayleigh fading, with no multipath or pilots; use 'guided'"
            )
        return False
    needed = first_round_frames(design, ebn0_db)
    if method == "stratified" and goal.max_frames < needed:
        raise InputError(f"max_frames: stratifying these points takes at least {needed}; raise it, or use 'plain'")
    return method == "stratified" or goal.max_frames >= 2 * needed
