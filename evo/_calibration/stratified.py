"""Frames over AWGN whose noise is chosen, so that few of them measure a code as well as many random ones.

Nearly all that a frame's noise says of its fate lies in one number: the information that its LLRs carry. Its *score*
is that number as a standard normal variable, to second order: a mix of the noise's mean along the codeword, and of its
energy. Both have known laws and are independent of the rest of the noise, so they can be set without bias.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtr, ndtri

from evo._arrays import Flags, Floats, from_db
from evo._calibration.awgn import NODE_WEIGHTS, NODES, decode_frames, draw_frames, llr_terms, side_variances
from evo._simd import LaneArray
from evo.codes import Code

_GOLDEN_RATIO = (5**0.5 - 1) / 2
_EDGE = 1e-12
# A batch in the far tail keeps its failures, but only this many successes, each standing for several.
_MOST_KEPT_SUCCESSES = 256


class Draws(NamedTuple):
    """For each frame."""

    gamma_db: Floats
    score: Floats
    weight: Floats  # The density of its score, over that with which it was drawn.

    @classmethod
    def of_row(cls, gamma_db: float, numbers: range, offset: float, shift: float) -> "Draws":
        """Any run of frames covers the scores evenly. Half are lowered by `shift`, so that more of them fail.

        The other half keep every weight under 2, and see the errors that do not come from the noise as a whole.
        """
        uniform = (offset + _GOLDEN_RATIO * np.array(numbers)) % 1
        is_shifted = uniform < 0.5
        score = ndtri((2 * uniform % 1 if shift else uniform).clip(_EDGE, 1 - _EDGE)) - shift * is_shifted
        return cls(np.full(len(score), gamma_db), score, 2 / (1 + np.exp(-shift * score - shift**2 / 2)))


class Frames(NamedTuple):
    """Decoded frames, along the first axis."""

    gamma_db: Floats
    score: Floats
    weight: Floats
    copies: Floats  # How many frames this one stands for.
    bit_errors: Floats
    path: Floats  # f after each step.
    sides: Floats  # f for each share of γ.
    clearings: Floats

    @property
    def failed(self) -> Flags:
        return self.bit_errors > 0

    @property
    def mass(self) -> Floats:
        return self.weight * self.copies


def decode_draws(code: Code, iterations: int, draws: Draws, seed: np.random.SeedSequence) -> Frames:
    rng, (points, row) = np.random.default_rng(seed), np.unique(draws.gamma_db, return_inverse=True)
    length = code.length
    (on_mean, on_energy), other = _score_terms(from_db(points))[:, row], rng.standard_normal(len(row))
    mean = (on_mean * draws.score - on_energy * other) / np.sqrt(length)
    energy = chdtri(max(length - 1, 1), ndtr(-(on_energy * draws.score + on_mean * other)))

    def terms(frames: slice, signs: LaneArray, noise: LaneArray) -> Floats:
        drawn_mean = np.einsum("ij,ij->j", signs, noise).astype(float) / length
        drawn_energy = np.einsum("ij,ij->j", noise, noise, dtype=float) - length * drawn_mean**2
        scale = np.sqrt(energy[frames] / drawn_energy) if length > 1 else 1.0
        on_noise, on_sign = llr_terms(from_db(draws.gamma_db[frames]))
        return np.stack([on_noise * scale, on_sign + on_noise * (mean[frames] - scale * drawn_mean)])

    decoded = decode_frames(draw_frames(code, len(row), rng, terms), code, iterations)
    sides = np.vstack(
        [decoded.histograms[row == index] @ side_variances(point).T for index, point in enumerate(points)]
    )
    copies = np.ones(len(row))
    for index in range(len(points)):
        successes = np.flatnonzero((row == index) & (decoded.bit_errors[-1] == 0))
        if len(successes) > _MOST_KEPT_SUCCESSES:
            copies[successes] = 0
            copies[successes[:_MOST_KEPT_SUCCESSES]] = len(successes) / _MOST_KEPT_SUCCESSES
    path = decoded.variances.T.astype(np.float32)
    sides = sides[np.argsort(np.argsort(row, kind="stable"))]
    frames = Frames(*draws, copies, decoded.bit_errors[-1], path, sides, decoded.clearings.T)
    return Frames._make(column[copies > 0] for column in frames)


def _score_terms(gamma: Floats) -> Floats:
    """`(2, points)`: a bit's information, projected on the first two Hermite polynomials of its noise. Of unit norm."""
    on_noise, on_sign = llr_terms(gamma)[..., None]
    information = -np.logaddexp(0, -np.minimum(on_sign + on_noise * NODES, 200))
    terms = np.stack([NODES, (NODES**2 - 1) / np.sqrt(2)]) * NODE_WEIGHTS @ information.T
    terms[0] += np.finfo(float).tiny ** 0.5  # Far above any waterfall, both vanish.
    return np.asarray(terms / np.hypot(*terms))
