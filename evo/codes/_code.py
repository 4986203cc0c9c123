"""The code contract: an encoder, and a soft-in soft-out step that keeps its state between calls."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from evo._arrays import Bits, Flags, Floats, Ints
from evo._errors import InputError
from evo._settings import Settings
from evo._simd import (
    LANES,
    Array,
    LaneArray,
    Lanes,
    Variable,
    any_positive,
    clip,
    exp,
    from_lanes,
    kernel,
    lane_array,
    load,
    loop,
    staged,
    store,
    to_lanes,
    where_less,
)
from evo.codes._frames import as_frames, put_odds, take_decisions

MAX_INFO_BITS = 2**20
_MOST_KEPT_BITS = 2**15

# Decoders work on odds, P(bit 0)/P(bit 1). Past this LLR a bit is certain, and float32 has room for products.
LLR_LIMIT = 20.0
MIN_ODDS, MAX_ODDS = math.exp(-LLR_LIMIT), math.exp(LLR_LIMIT)
_SURE_ODDS = math.exp(10.0)


class LaneDecoder(ABC):
    """Decodes `LANES` frames side by side. Calibration, the link and `Code.decode` all use it.

    Fill the first `length` rows of `channel` with odds, call `step`, and read the same rows of
    `extrinsic`. Any further rows stand for bits that are not sent, and their channel odds stay 1.
    `channel * extrinsic` at `info_rows` gives the posterior odds of the information bits.

    All that a decoder remembers is in the `state` given to `step`, so one decoder serves many layers.
    """

    def __init__(self, rows: int, state_rows: int, info_rows: Ints) -> None:
        self.channel = lane_array(rows, fill=1.0)
        self.extrinsic = lane_array(rows, fill=1.0)
        self.info_rows = np.ascontiguousarray(info_rows, np.int32)
        self._state_rows = state_rows

    def new_state(self) -> LaneArray:
        """Ones mean that nothing is known. Writing ones into a lane restarts that lane."""
        return lane_array(self._state_rows, fill=1.0)

    @abstractmethod
    def step(self, state: LaneArray) -> None:
        """One iteration. It leaves `channel` unchanged."""

    def advance(self, state: LaneArray) -> None:
        """A step whose extrinsics will not be read, which some decoders can take faster."""
        self.step(state)

    def is_settled(self, state: LaneArray) -> bool:
        """After `advance`: are all the information bits so sure that more steps would change no decision?"""
        return False

    def accepted(self, state: LaneArray) -> Flags | None:
        """The lanes whose CRC has passed, if the code has one."""
        return None

    def set_llr(self, llr: LaneArray) -> None:
        _to_odds(llr, self.channel)

    def bit_errors(self, data: LaneArray) -> LaneArray:
        """For each lane, how many decisions of the last step differ from the ±1 `data`."""
        errors = np.empty((1, LANES), np.float32)
        staged(_count_errors)(self.channel, self.extrinsic, self.info_rows, np.ascontiguousarray(data), errors)
        return errors.ravel()


@dataclass(frozen=True)
class Codec:
    """The working parts of a code."""

    encode: Callable[[LaneArray], LaneArray]  # From `(info_bits, LANES)` to `(length, LANES)`; +1 is bit 0.
    decoder: Callable[[], LaneDecoder]  # A new one, for one thread.
    is_iterative: bool = True  # Can a second step on the same input improve on the first?
    work: float = math.nan  # Multiply-adds in a step on one frame, as docs/optimise.md counts them.


class Code(Settings):
    """A binary forward error correction code.

    Arrays are `(frames, bits)`; a single frame may be a vector. An LLR is ln P(bit 0)/P(bit 1).

    >>> code = codes.Turbo(info_bits=40)
    >>> isinstance(code, codes.Code), code.info_bits, code.length
    (True, 40, 132)
    """

    if TYPE_CHECKING:

        @property
        def info_bits(self) -> int:
            """Information bits in a frame."""

        @property
        def length(self) -> int:
            """Bits sent for a frame, with any tail."""

    @property
    def rate(self) -> float:
        """`info_bits / length`, so tails count.

        >>> codes.Convolutional(info_bits=8, feedforward=["5", "7"]).rate
        0.4
        """
        return self.info_bits / self.length

    @abstractmethod
    def __codec__(self) -> Codec:
        """Called through `codec_of`."""

    def __codeword__(self) -> tuple["Code", int]:
        """The code whose transfer table serves for this one, and how many of its codewords a frame holds."""
        return self, 1

    def __shortened__(self) -> "Code":
        """The like of this code, sent in the same way, with only one of those codewords in a frame."""
        return self

    def __code_block__(self) -> Any:
        """If this is one code block of NR: its `Block`, the position of each bit that is sent, and its sweeps."""
        return None

    def __light_inputs__(self) -> Ints:
        """The places of the ones in data that may give light codewords, beyond single ones and close pairs."""
        return np.empty((0, 1), int)

    def __versions__(self, versions: tuple[int, ...]) -> tuple["Code", Ints]:
        """For HARQ: a mother code of all the bits that these redundancy versions send, and those that each sends.

        The second is `(len(versions), length)`. The mother of the first few versions is a prefix of that of all.
        """
        raise InputError(
            "redundancy_versions: applies to the NR codes only; remove it, and each round repeats the word"
        )

    def encode(self, bits: ArrayLike) -> Bits:
        """Codewords for information bits that are 0 or 1.

        >>> code = codes.Convolutional(info_bits=2, feedforward=["5", "7"])
        >>> code.encode([1, 0])
        array([1, 1, 0, 1, 1, 1, 0, 0], dtype=uint8)
        """
        frames = as_frames("bits", bits, self.info_bits)
        if not np.isin(frames, (0, 1)).all():
            raise InputError("bits: every value must be 0 or 1")
        words = np.empty((len(frames), self.length), np.uint8)
        for start in range(0, len(frames), LANES):
            part = 1 - 2 * frames[start : start + LANES].astype(np.int8)
            words[start : start + LANES] = from_lanes(codec_of(self).encode(to_lanes(part, fill=1.0)), len(part)) < 0
        return words.reshape(*np.shape(bits)[:-1], self.length)

    def decode(self, llr: ArrayLike, iterations: int = 10) -> Bits:
        """The decided information bits. A decoder that does not iterate makes one pass.

        Turbo and LDPC decoding end early once every information bit has an LLR beyond ±10.

        For BPSK over AWGN, with bit 0 sent as +1, the LLR of a sample y is 2y/σ².

        >>> code = codes.Convolutional(info_bits=2, feedforward=["5", "7"])
        >>> code.decode([-4, 1, 4, -4, -4, -4, 4, 4])  # The second bit came wrong.
        array([1, 0], dtype=uint8)
        """
        frames = as_frames("llr", llr, self.length)
        bits = np.empty((len(frames), self.info_bits), np.uint8)
        for part, decoder in self._decoded(frames, iterations, may_stop=True):
            take_decisions(decoder.channel, decoder.extrinsic, decoder.info_rows, bits[part])
        return bits.reshape(*np.shape(llr)[:-1], self.info_bits)

    def extrinsics(self, llr: ArrayLike, iterations: int = 10) -> Floats:
        """The extrinsic LLR of every coded bit, limited to ±20: its posterior LLR less the one that was given.

        >>> code = codes.Convolutional(info_bits=2, feedforward=["5", "7"])
        >>> bool(code.extrinsics([-4, 1, 4, -4, -4, -4, 4, 4])[1] < 0)
        True
        """
        frames = as_frames("llr", llr, self.length)
        odds = np.empty(frames.shape, np.float32)
        for part, decoder in self._decoded(frames, iterations, may_stop=False):
            odds[part] = from_lanes(decoder.extrinsic[: self.length], len(odds[part]))
        return np.log(odds, out=odds).reshape(np.shape(llr))

    def _codec_alone(self) -> Codec:
        """What `decode` and `extrinsics` use."""
        return codec_of(self)

    def _decoded(self, frames: Floats, iterations: int, may_stop: bool) -> Iterator[tuple[slice, LaneDecoder]]:
        """Each group of frames, with the decoder that has just finished it."""
        if not isinstance(iterations, int | np.integer) or iterations < 1:
            raise InputError(f"iterations: give a whole number of at least 1, not {iterations!r}")
        codec = self._codec_alone()
        # Fresh memory costs as much as several steps. A thread takes the spare decoder away while it uses it.
        decoder = vars(self).pop("_spare_decoder", None) or codec.decoder()
        state = decoder.new_state()
        for start in range(0, len(frames), LANES):
            part = slice(start, start + LANES)
            put_odds(frames[part], LLR_LIMIT, decoder.channel)
            state.fill(1)
            for _ in range(iterations - 1 if codec.is_iterative else 0):
                decoder.advance(state)
                if may_stop and decoder.is_settled(state):
                    break
            decoder.step(state)
            yield part, decoder
        if self.length <= _MOST_KEPT_BITS:
            vars(self)["_spare_decoder"] = decoder


def codec_of(code: Code) -> Codec:
    """Built on first use, and kept with the code. A code that is only a table refuses."""
    kept = vars(code)
    if "_codec" not in kept:
        kept["_codec"] = code.__codec__()
    return cast(Codec, kept["_codec"])


def random_signs(rng: np.random.Generator, rows: int) -> LaneArray:
    """Random data, as ±1 in lanes."""
    signs = lane_array(rows, fill=1.0)
    signs -= 2 * np.unpackbits(rng.integers(256, size=(rows, LANES // 8), dtype=np.uint8), axis=1)
    return signs


@kernel
def _to_odds(llr: LaneArray, odds: LaneArray) -> None:
    for row in range(len(llr)):
        store(odds, row, exp(clip(load(llr, row), -LLR_LIMIT, LLR_LIMIT)))


def _count_errors(channel: Array, extrinsic: Array, info_rows: Array, data: Array, errors: Array) -> None:
    errors.lanes[0] = count_errors(channel, extrinsic, info_rows, data)


def count_errors(channel: Array, extrinsic: Array, info_rows: Array, data: Array) -> Lanes:
    """`LaneDecoder.bit_errors`, inside a kernel."""
    errors = Variable()
    for bit in loop(info_rows.size):
        decided = where_less(channel.lanes[info_rows[bit]] * extrinsic.lanes[info_rows[bit]], 1.0, -1.0, 1.0)
        errors += where_less(decided * data.lanes[bit], 0.0, 1.0, 0.0)
    return errors


@kernel
def are_sure(channel: LaneArray, rows: Ints, messages: LaneArray, slots: Ints) -> bool:
    """Is the product of each row's odds and its slot's far from 1, in every lane?"""
    for bit, row in enumerate(rows):
        odds = load(channel, row) * load(messages, slots[bit])
        if any_positive(where_less(odds, _SURE_ODDS, odds - 1 / _SURE_ODDS, 0.0)):
            return False
    return True
