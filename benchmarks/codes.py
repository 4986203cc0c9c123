"""Each code over BPSK and AWGN, beside figures measured elsewhere, and each decoder's speed.

    WIMAX=WIMAX_288_576.alist python benchmarks/codes.py

The matrix is in github.com/aff3ct/configuration_files. Without it, its rows are left out.
"""

import os
from collections.abc import Iterator
from typing import NamedTuple
from unittest import mock

import numpy as np
from common import SEED, main, row, table, timed
from scipy.stats import binomtest

from evo._simd import LANES, LaneArray
from evo.codes import Code, Convolutional, Ldpc, NrLdpc, Turbo, TurboHadamard
from evo.codes._code import codec_of, random_signs


class Point(NamedTuple):
    name: str
    code: Code
    iterations: int
    ebn0_db: float
    frames: int
    reference: tuple[int, int] | None = None


def reference_points(wimax: str | None) -> Iterator[Point]:
    """References are (frame errors, frames)."""
    # Measured with IT++ 4.3.1: MAP for the turbo code, and soft Viterbi for the convolutional one.
    yield Point("Turbo, 512 bits", Turbo(info_bits=512), 10, 0.5, 16_000, (500, 4126))
    for ebn0_db, frames in ((3, 3260), (4, 10_391), (5, 64_372)):
        yield Point("Convolutional (5,7)", Convolutional(), 1, ebn0_db, 64_000, (2000, frames))
    if wimax:
        # From github.com/aff3ct/error_rate_references: horizontal layered sum-product.
        code = Ldpc.from_alist(wimax, sweeps=1)
        yield Point("WiMAX (576,288)", code, 100, 1.0, 4000, (132, 272))
        yield Point("WiMAX (576,288)", code, 100, 1.5, 8000, (113, 1079))
        yield Point("WiMAX (576,288)", code, 100, 2.0, 24_000, (101, 8702))
        yield Point("WiMAX (576,288)", code, 100, 2.5, 160_000, (100, 228_035))


def nr_points() -> Iterator[Point]:
    """The references are Sionna's published counts, at 20 flooding iterations."""
    for sizes, ebn0_db, frames, reference in (
        ((64, 128), 2.0, 16_000, (1547, 10_000)),
        ((64, 128), 3.0, 48_000, (1127, 50_000)),
        ((256, 512), 2.0, 16_000, (514, 22_000)),
        ((2000, 4000), 1.25, 3200, (520, 5000)),
    ):
        yield Point(f"NR LDPC, {sizes[0]} bits in {sizes[1]}", NrLdpc(*sizes, sweeps=1), 10, ebn0_db, frames, reference)


def default_points() -> Iterator[Point]:
    """The defaults, with as many steps as a link gives them."""
    for name, code, runs in (
        ("Turbo-Hadamard, rate 1/12", TurboHadamard(), ((0.0, 320), (0.2, 1600), (0.5, 8000))),
        ("Turbo-Hadamard, rate 1/10", TurboHadamard(repeat_data=False), ((-0.4, 320), (-0.2, 1600))),
        ("LDPC, 4096 bits", Ldpc(), ((0.8, 320), (1.0, 1600), (1.4, 16_000))),
    ):
        for ebn0_db, frames in runs:
            yield Point(name, code, 40, ebn0_db, frames)


def long_points() -> Iterator[Point]:
    # Li Ping, Leung and Wu report a bit error rate of 1e-5 near -1.2 dB for this block size.
    code = TurboHadamard(info_bits=65_534, order=7, repeat_data=False)
    yield Point("Turbo-Hadamard, r=7, 65,534 bits", code, 50, -1.2, 32)
    yield Point("LDPC, 65,536 bits", Ldpc(info_bits=65_536), 40, 0.75, 96)


def transmit(code: Code, ebn0_db: float, rng: np.random.Generator) -> tuple[LaneArray, LaneArray]:
    gamma = 2 * code.rate * 10 ** (ebn0_db / 10)
    data = random_signs(rng, code.info_bits)
    signs = codec_of(code).encode(data)
    return data, 2 * gamma * signs + 2 * gamma**0.5 * rng.standard_normal(signs.shape, np.float32)


def frame_errors(point: Point) -> int:
    rng = np.random.default_rng(SEED)
    decoder, errors = codec_of(point.code).decoder(), 0
    for _ in range(point.frames // LANES):
        data, llr = transmit(point.code, point.ebn0_db, rng)
        decoder.set_llr(llr)
        state = decoder.new_state()
        for _ in range(point.iterations):
            decoder.step(state)
            # Stop on the decoder's own evidence, never by looking at the data.
            if is_sure(decoder.channel * decoder.extrinsic):
                break
        errors += np.count_nonzero(decoder.bit_errors(data))
    return errors


def is_sure(odds: LaneArray) -> bool:
    return not ((odds > 1e-3) & (odds < 1e3)).any()


def with_interval(errors: int, frames: int) -> str:
    low, high = binomtest(errors, frames).proportion_ci()
    return f"{errors}/{frames} = {errors / frames:.3g} ({low:.3g} to {high:.3g})"


def print_error_rates(points: Iterator[Point]) -> None:
    table("Code", "Steps", "Eb/N0 (dB)", "FER (95% interval)", "Reference")
    for point in points:
        measured = with_interval(frame_errors(point), point.frames)
        reference = with_interval(*point.reference) if point.reference else ""
        row(point.name, point.iterations, f"{point.ebn0_db:g}", measured, reference)


def seconds_per_step(code: Code) -> float:
    decoder = codec_of(code).decoder()
    decoder.set_llr(transmit(code, 0.0, np.random.default_rng(SEED))[1])
    state = decoder.new_state()
    return float(np.median([timed(decoder.step, state)[1] for _ in range(30)]))


def references() -> None:
    print_error_rates(reference_points(os.environ.get("WIMAX")))


def nr() -> None:
    print_error_rates(nr_points())


def tail_biting() -> None:
    """Going round the circle, against the exact method that shorter frames get."""
    table("Code", "Bits", "Eb/N0 (dB)", "Mean error of a soft bit", "Frame errors", "With exact MAP", "Frames")
    for feedforward, info_bits, frames in ((("133", "171", "165"), 40, 1600), (("5", "7"), 24, 16_000)):
        code = Convolutional(info_bits=info_bits, feedforward=feedforward, tail_biting=True)
        rng = np.random.default_rng(SEED)
        groups = [transmit(code, 1.0, rng) for _ in range(frames // LANES)]
        signs, llr = (np.concatenate([group[i].T for group in groups]) for i in (0, 1))
        soft, errors = [], []
        for is_exact in (False, True):
            with mock.patch("evo.codes._trellis.butterflies._is_short", lambda *_, exact=is_exact: exact):
                soft.append(np.tanh(code.extrinsics(llr) / 2))
                errors.append(int((code.decode(llr) != (signs < 0)).any(axis=1).sum()))
        row(", ".join(feedforward), info_bits, 1, f"{np.mean(abs(soft[0] - soft[1])):.2g}", *errors, frames)


def defaults() -> None:
    print_error_rates(default_points())


def long() -> None:
    print_error_rates(long_points())


def speed() -> None:
    codes = (Turbo(), Convolutional(info_bits=4096), TurboHadamard(), Ldpc())
    times = [seconds_per_step(code) for code in codes]
    table("Code, 4096 bits", "Time for a step, against turbo", "The same for each coded bit")
    for code, seconds in zip(codes, times, strict=True):
        ratio = seconds / times[0]
        row(type(code).__name__, ratio, ratio * codes[0].length / code.length)


if __name__ == "__main__":
    main(__doc__, references, nr, tail_biting, defaults, long, speed)
