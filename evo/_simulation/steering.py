"""Where a guided point's next frames go. Every plan is unbiased; a good one needs fewer frames."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from evo._arrays import Floats, Ints
from evo._design import Design, scheme_of
from evo._laws.tilted import DIVERGENCES
from evo._simulation.guide import CLASSES, MARGIN_EDGES_DB
from evo._simulation.pool import draw_pool, tilts_for

_MARGINS_DB = np.convolve(np.r_[-10, MARGIN_EDGES_DB, 23], [0.5, 0.5], "valid")  # The middle of each class.
_SURVEY_STAGES, _SURVEY_DRAWS = 3, 512

# Shares that keep the weights bounded wherever the guide is wrong.
_UNTILTED = 0.15  # Of the pool: the law itself.
_ANY_GROUP = 0.2  # Of the tilted draws: spread over all groups and the next depths, since the survey is small.
_ANY_MARGIN = 0.25  # Of the guided frames: spread over all classes, in case the failures begin elsewhere.
_LEAST_SPREAD = 0.2  # A class that always fails is sampled as if its scores varied by this much of their mean.

# The waterfalls that the counts are fitted with: where they lie, how wide they are, and how high they rise.
_SHIFT_DB, _WIDTH_DB, _TOP = (
    each.reshape(-1, 1)
    for each in np.meshgrid(np.arange(-8, 18, 0.25), 0.6 * 2.0 ** np.arange(-2, 4), 0.2 ** np.arange(5))
)
_WATERFALLS = _TOP * ndtr((_SHIFT_DB - _MARGINS_DB) / _WIDTH_DB)
_IMPLAUSIBILITY = (abs(_SHIFT_DB) + 2 * abs(np.log2(_WIDTH_DB / 0.6)) - np.log(_TOP)).ravel()
_FIT_FRAMES = 8  # A class's own frames outweigh the fit once they are more than this.
_TAIL_DECAY = 0.5  # Past the last class that has failed, each is worth at most this share of the one before.
_OUTLIERS = 1e-3  # One stray outcome must not bend the fit.

_POOL_NUMBERS = 2**22  # The most that a batch's pool may hold in memory.
_LEAST_POOL, _MOST_POOL = 2, 256  # Candidates for each frame.


@dataclass(frozen=True)
class Plan:
    mixture: tuple[float, ...]  # Each tilt's share of the pool.
    density: tuple[float, ...]  # For each class: frames for each unit of probability, up to a factor.
    pool_per_frame: int
    weight: float  # Of these frames in the estimate.


class ClassCounts(NamedTuple):
    """For each class, unweighted."""

    frames: Floats
    failures: Floats
    scores: Floats
    squares: Floats


class _Survey(NamedTuple):
    """A fixed sample of channels that only the guide has seen."""

    ratios: Floats
    weights: Floats  # They add up to about 1.
    classes: Ints


def steer(design: Design, ebn0_db: float, seen: ClassCounts, plain_share: float, weight: float, frames: int) -> Plan:
    """For batches of `frames`, of which `plain_share` follow the law itself."""
    survey = survey_of(design, ebn0_db)
    mass = survey.weights @ np.eye(CLASSES)[survey.classes]
    rates = _failure_rates(seen, mass)
    mean, square = (rates * _when_failing(seen, sums) for sums in (seen.scores, seen.squares))
    spread = np.sqrt(np.maximum(square - mean**2, (_LEAST_SPREAD * mean) ** 2))
    neyman = spread / max(mass @ spread, 1e-300)
    widened = 1 / np.maximum(mass.cumsum(), max(float(mass @ rates), 1e-12))
    guided = (1 - _ANY_MARGIN) * neyman + _ANY_MARGIN * widened / (mass @ widened)
    density = plain_share / mass.sum() + (1 - plain_share) * guided / (mass @ guided)

    mixture = _best_mixture(survey, square + square.max() * (guided / guided.max()) ** 2)
    # The variance for one candidate and for one frame, which with their costs give the best ratio of the two.
    of_pool = (survey.weights / (survey.ratios @ mixture)) @ square[survey.classes] - (mass @ mean) ** 2
    of_frames = mass @ (spread**2 / density) + 1e-300
    ratio = np.sqrt(max(of_pool, 0) / of_frames / _guide_cost(design))
    numbers = tilts_for(design).numbers + len(mixture) + np.prod(scheme_of(design).estimation_noise_shape or 0)
    ratio = max(min(ratio, _MOST_POOL, _POOL_NUMBERS / (numbers * frames)), _LEAST_POOL, plain_share / mixture[0])
    return Plan(_rounded(mixture), _rounded(density), round(ratio), weight)


def _rounded(values: Floats) -> tuple[float, ...]:
    """So that the last bits of a sum, which may differ between machines, do not change the plan."""
    return tuple(float(f"{value:.3g}") for value in values)


def _guide_cost(design: Design) -> float:
    """Of sorting one candidate, in super-frames. It must not be timed, or the counts would depend on the machine."""
    scheme = scheme_of(design)
    return (4 + 4 * len(scheme.law.grid.sample(scheme.frame_symbols))) / scheme.frame_symbols


def _failure_rates(seen: ClassCounts, mass: Floats) -> Floats:
    """Each class's SFER, from its own frames and from the likeliest waterfall through all classes."""
    rates = _OUTLIERS + (1 - 2 * _OUTLIERS) * _WATERFALLS
    fit = np.log(rates) @ seen.failures + np.log1p(-rates) @ (seen.frames - seen.failures) - _IMPLAUSIBILITY
    fitted = _WATERFALLS[np.argmax(fit)]
    # Failures may raise a rate at once. Their absence lowers it only as far as the fit expected some.
    raised = (seen.failures + _FIT_FRAMES * fitted) / (seen.frames + _FIT_FRAMES)
    rates = np.maximum(raised, np.minimum(fitted * (seen.failures + 1) / (fitted * seen.frames + 1), fitted))
    # The safe classes are so probable that the fit's tail, which no outcome supports, would draw all frames there.
    edge = int(np.flatnonzero(np.r_[True, (seen.failures > 0) | (rates > 0.1)])[-1])
    effort = (mass * np.sqrt(rates))[:edge].max(initial=0) * _TAIL_DECAY ** np.arange(CLASSES - edge)
    if effort.any():
        rates[edge:] = np.minimum(rates[edge:], (effort / np.maximum(mass[edge:], 1e-100)) ** 2)
    return np.asarray(rates)


def _when_failing(seen: ClassCounts, sums: Floats) -> Floats:
    """For each class, the mean over its failed frames, leaning on that over all classes."""
    overall = sums.sum() / seen.failures.sum() if seen.failures.any() else 1.0
    return np.asarray((sums + 2 * overall) / (seen.failures + 2))


@lru_cache(maxsize=32)
def survey_of(design: Design, ebn0_db: float) -> _Survey:
    """Each stage draws from the best mixture for the stages before it."""
    tilts, rng = len(tilts_for(design)), np.random.default_rng(0)
    mixture = np.r_[_UNTILTED, np.full(tilts - 1, (1 - _UNTILTED) / max(tilts - 1, 1))]
    pools, mixtures = [], []
    for _ in range(_SURVEY_STAGES):
        mixtures.append(mixture / mixture.sum())
        pools.append(draw_pool(design, ebn0_db, mixtures[-1], _SURVEY_DRAWS, rng))
        ratios, classes = np.concatenate([p.ratios for p in pools]), np.concatenate([p.classes for p in pools])
        survey = _Survey(ratios, 1 / (len(ratios) * ratios @ np.mean(mixtures, axis=0)), classes)
        mixture = _best_mixture(survey, _WATERFALLS[np.argmin(_IMPLAUSIBILITY)])
    return survey


def _best_mixture(survey: _Survey, squares: Floats) -> Floats:
    """The shares that minimise E[score² / Σ share·ratio] under the law, by multiplicative steps."""
    ratios, stakes = survey.ratios, survey.weights * (squares[survey.classes] / squares.max() + 1e-100)
    if ratios.shape[1] == 1:
        return np.ones(1)
    mixture = np.full(ratios.shape[1], 1 / ratios.shape[1])
    for _ in range(30):
        density = _UNTILTED + ratios @ mixture
        mixture *= np.sqrt((stakes / density / density) @ ratios)
        mixture *= (1 - _UNTILTED) / mixture.sum()
    tilted = mixture[1:].reshape(-1, len(DIVERGENCES))
    blurred = np.convolve(np.pad(tilted.mean(axis=0), 1, "edge"), np.ones(3) / 3, "valid")
    return np.append(_UNTILTED + mixture[0], (1 - _ANY_GROUP) * tilted + _ANY_GROUP * blurred)
