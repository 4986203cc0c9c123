"""Frames over AWGN whose noise is chosen, so that few of them measure a code as well as many random ones.

Nearly all that a frame's noise says of its fate lies in one number: the information that its LLRs carry. Its *score*
is that number as a standard normal variable, to second order: a mix of the noise's mean along the codeword, and of its
energy. Both have known laws and are independent of the rest of the noise, so they can be set without bias.
"""

import hashlib
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri, ndtr, ndtri

from evo._arrays import GOLDEN, Flags, Floats, from_db
from evo._settings import identity
from evo._simd import LANES, LaneArray
from evo._tables.measuring.awgn import NODE_WEIGHTS, NODES, decode_frames, draw_frames, llr_terms, side_variances
from evo._tables.storing.table_file import SIDE_SHARES
from evo.codes import Code

_EDGE = 1e-12  # Keeps a score finite.
# A batch in the far tail keeps its failures, but only this many successes, each standing for several.
_KEPT_SUCCESSES = 256
_KEPT_IF_SPARING = 8
_SAVED_DIGITS = 5
_NEGLIGIBLE = 1e-17  # Far under any variance that a limited LLR leaves.
# Where the fields of `Frames` that have several columns start.
_CLEARINGS_FROM = 5
_SIDES_FROM = _CLEARINGS_FROM + 2
_PATH_FROM = _SIDES_FROM + len(SIDE_SHARES)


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
        uniform = (offset + GOLDEN * np.arange(numbers.start, numbers.stop)) % 1
        is_shifted = uniform < 0.5
        score = ndtri((2 * uniform % 1 if shift else uniform).clip(_EDGE, 1 - _EDGE)) - shift * is_shifted
        return cls(np.full(len(score), gamma_db), score, 2 / (1 + np.exp(-shift * score - shift**2 / 2)))


_NO_DRAWS = Draws(*np.empty((3, 0)))


class Frames(NamedTuple):
    """Decoded frames, along the first axis."""

    gamma_db: Floats
    score: Floats
    weight: Floats
    copies: Floats  # How many frames this one stands for.
    bit_errors: Floats
    clearings: Floats  # Those of `Decoded`.
    sides: Floats  # f for each share of γ.
    path: Floats  # f after each step.

    @classmethod
    def of_columns(cls, columns: Floats) -> "Frames":
        single, clearings, sides, path = np.split(columns, [_CLEARINGS_FROM, _SIDES_FROM, _PATH_FROM], axis=1)
        return cls._make([*single.T.copy(), clearings, sides, path.astype(np.float32)])

    @property
    def failed(self) -> Flags:
        return self.bit_errors > 0

    @property
    def mass(self) -> Floats:
        return self.weight * self.copies


@dataclass(frozen=True)
class FramesJob:
    """One batch of chosen frames. Its counts are the columns of its `Frames`, and add to no other's."""

    code: Code
    iterations: int
    draws: Draws = _NO_DRAWS
    seed: np.random.SeedSequence | None = None
    is_sparing: bool = False  # It keeps only a few of the frames that pass.

    @property
    def name(self) -> float:
        """Its point, for the runner. So a saved batch serves only where the same frames are asked for."""
        content = np.array(self.draws, np.float32).tobytes() + repr((self.seed, self.is_sparing)).encode()
        return float(int.from_bytes(hashlib.sha256(content).digest()[:6]))

    @property
    def identity(self) -> dict[str, Any]:
        return {"code": identity(self.code), "iterations": self.iterations, "sampling": "stratified"}

    @property
    def older_identities(self) -> list[dict[str, Any]]:
        return []

    @property
    def subject(self) -> Code:
        return self.code

    @property
    def worker_bytes(self) -> int:
        return 4 * LANES * 16 * self.code.length

    def restored(self, counts: Floats, size: int) -> Floats | None:
        if counts.ndim != 2 or counts.shape[1] != _PATH_FROM + self.iterations:
            return None
        return counts if np.isclose(Frames.of_columns(counts).copies.sum(), size, rtol=1e-3) else None

    def count(self, point: float, size: int, rng: np.random.Generator) -> Floats:
        """To the digits of a table, which keeps a saved batch short."""
        frames = decode_draws(self.code, self.iterations, self.draws, self.seed, self.is_sparing)
        measured = np.column_stack([frames.clearings, frames.sides, frames.path]).astype(np.float32)
        decimals = _SAVED_DIGITS - np.ceil(np.log10(abs(measured).clip(_NEGLIGIBLE))).astype(int)
        scale = (10.0 ** np.arange(decimals.max() + 1))[decimals]
        return np.column_stack([*frames[:_CLEARINGS_FROM], np.rint(measured * scale) / scale])


def decode_draws(
    code: Code, iterations: int, draws: Draws, seed: np.random.SeedSequence | None, is_sparing: bool = False
) -> Frames:
    rng = np.random.default_rng(seed)
    points, row = np.unique(draws.gamma_db, return_inverse=True)
    length = code.length
    on_mean, on_energy = _score_terms(from_db(points))[:, row]
    across_the_score = rng.standard_normal(len(row))
    mean = (on_mean * draws.score - on_energy * across_the_score) / np.sqrt(length)
    energy = chdtri(max(length - 1, 1), ndtr(-(on_energy * draws.score + on_mean * across_the_score)))

    def terms(frames: slice, signs: LaneArray, noise: LaneArray) -> Floats:
        drawn_mean = np.einsum("ij,ij->j", signs, noise).astype(float) / length
        drawn_energy = np.einsum("ij,ij->j", noise, noise, dtype=float) - length * drawn_mean**2
        scale = np.sqrt(energy[frames] / drawn_energy) if length > 1 else 1.0
        on_noise, on_sign = llr_terms(from_db(draws.gamma_db[frames]))
        return np.stack([on_noise * scale, on_sign + on_noise * (mean[frames] - scale * drawn_mean)])

    decoded = decode_frames(draw_frames(code, len(row), rng, terms), code, iterations)
    sides = np.empty((len(row), len(SIDE_SHARES)))
    copies = np.ones(len(row))
    kept = _KEPT_IF_SPARING if is_sparing else _KEPT_SUCCESSES
    for index, point in enumerate(points):
        sides[row == index] = decoded.histograms[row == index] @ side_variances(point).T
        successes = np.flatnonzero((row == index) & (decoded.bit_errors[-1] == 0))
        if len(successes) > kept:
            copies[successes] = 0
            copies[successes[:kept]] = len(successes) / kept
    frames = Frames(*draws, copies, decoded.bit_errors[-1], decoded.clearings.T, sides, decoded.variances.T)
    return Frames._make(column[copies > 0] for column in frames)


def _score_terms(gamma: Floats) -> Floats:
    """`(2, points)`: a bit's information, projected on the first two Hermite polynomials of its noise. Of unit norm."""
    on_noise, on_sign = llr_terms(gamma)[..., None]
    information = -np.logaddexp(0, -np.minimum(on_sign + on_noise * NODES, 200))
    terms = np.stack([NODES, (NODES**2 - 1) / np.sqrt(2)]) * NODE_WEIGHTS @ information.T
    terms[0] += np.finfo(float).tiny ** 0.5  # Far above any waterfall, both vanish.
    return terms / np.hypot(*terms)
