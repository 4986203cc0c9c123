"""Which way of sampling a call gets."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal, get_args

import numpy as np

from evo._arguments import choice
from evo._design import Design, scheme_of
from evo._design.corrections import CORRECTIONS, unmarked
from evo._errors import InputError, warn
from evo._files import PathLike
from evo._montecarlo.intervals import Z95
from evo._montecarlo.ledger import Ledger
from evo._montecarlo.runner import RunOptions
from evo._simulation.goal import Goal
from evo._simulation.guide import codes_without_a_table
from evo._simulation.guided import ERRORS_TO_RULE_OUT_A_FLOOR, GuidedJob, GuidedSampler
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
_CODEWORDS_FOR_A_TABLE = 10_000  # About a second's worth.
_WORTH_CHANGING = 2  # Guided counts do not divide to give their rates, so they must save this factor.
_GAP_TO_OUTAGE_DB = 2.0
_MOST_USERS_IN_A_HURRY = 32  # With more, finding the outage alone takes seconds.


def job_for(
    design: Design, ebn0_db: Sequence[float], goal: Goal, method: Method, options: RunOptions, rate: float | None
) -> LinkJob:
    """`rate` is the error rate that is expected at these points, if the caller knows it."""
    method = choice("method", method, get_args(Method))
    if goal.is_for_the_share and method not in ("auto", "plain"):
        raise InputError(
            f"method: '{method}' seeks rare errors, which do not decide a share of the throughput; remove it"
        )
    method = "plain" if goal.is_for_the_share else method
    guided = GuidedJob(design, covers_floors=method == "auto")
    is_stratified = method in ("auto", "stratified") and _stratifies(design, ebn0_db, goal, method)
    usual = guided if method == "guided" else (StratifiedJob if is_stratified else PlainJob)(design)
    if ledger := options.ledger:
        jobs = [usual, PlainJob(design), guided, StratifiedJob(design)] if method == "auto" else [usual]
        if ledger.trials(best := max(jobs, key=lambda job: _saved_frames(ledger, job, ebn0_db))):
            return best
        warn(_set_aside(options.resume, ledger.identities, usual))
    # Strata rule out a floor with as few frames as a guide does, and for all points at once.
    may_guide = method == "auto" and not is_stratified
    return guided if may_guide and _guiding_pays(design, ebn0_db, goal, options, rate) else usual


def _saved_frames(ledger: Ledger, job: LinkJob, ebn0_db: Sequence[float]) -> tuple[int, int]:
    """Those that bear on these points, and all of them."""
    trials = ledger.trials(job)
    return trials.total() if isinstance(job, StratifiedJob) else sum(
        trials[each] for each in set(ebn0_db)
    ), trials.total()


def _guiding_pays(
    design: Design, ebn0_db: Sequence[float], goal: Goal, options: RunOptions, rate: float | None
) -> bool:
    scheme = scheme_of(design)
    if not scheme.law.fades or goal.max_frames < _WORTH_CHANGING * _LEAST_GUIDED:
        return False
    tables = len(codes_without_a_table(design))
    if options.max_seconds and (tables or scheme.antennas.users > _MOST_USERS_IN_A_HURRY):
        return False
    rates = np.array([rate or scheme.outage(point - _GAP_TO_OUTAGE_DB) for point in set(ebn0_db)]).clip(1e-12, 1)
    errors = (Z95 / goal.relative_width) ** 2
    plain = errors / rates
    against_a_floor = ERRORS_TO_RULE_OUT_A_FLOOR / (goal.relative_width * rates)
    guided = np.maximum(against_a_floor, max(_GUIDED_FOR_AN_ERROR * errors, _LEAST_GUIDED))
    # Where both meet the limit on frames, the guide's still say more. So only calibrating is held against that limit.
    calibrating = tables * _CODEWORDS_FOR_A_TABLE / scheme.layer_count
    is_quicker = _WORTH_CHANGING * guided.sum() + calibrating <= plain.sum()
    return bool(is_quicker and calibrating <= np.minimum(plain, goal.max_frames).sum())


def _set_aside(path: PathLike | None, saved: Iterable[dict[str, Any]], job: LinkJob) -> list[str]:
    """Counts that a correction of the link has outdated must not go unused in silence."""
    own = job.identity["design"]
    others = [each["design"] for each in saved if unmarked(each.get("design", {})) == unmarked(own)]
    names = [name for name in CORRECTIONS if any(other.get(name) != own.get(name) for other in others)]
    if not names:
        return []
    return [
        f"{path} has counts of this design from before a correction of the link ({', '.join(names)} in the "
        "changelog), so they stay in the file, and are not used"
    ]


def _stratifies(design: Design, ebn0_db: Sequence[float], goal: Goal, method: str) -> bool:
    # With fading blocks ρ varies little, so points would share no frames, only the limit on them.
    # With several users, their total says little of who fails.
    law = scheme_of(design).law
    if method == "plain" or (method == "auto" and law.blocks * law.antennas.users > 1):
        return False
    if not law.is_isotropic or scheme_of(design).estimation_noise_shape:
        if method == "stratified":
            raise InputError(
                "method: 'stratified' needs independent Rayleigh fading, with no multipath or pilots; use 'guided'"
            )
        return False
    needed = first_round_frames(design, ebn0_db)
    if method == "stratified" and goal.max_frames < needed:
        raise InputError(f"max_frames: stratifying these points takes at least {needed}; raise it, or use 'plain'")
    return method == "stratified" or goal.max_frames >= 2 * needed
