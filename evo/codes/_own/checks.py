"""Calling a user's own code: each result is checked, and a seeded probe checks and names its behaviour."""

from typing import Any

import numpy as np

from evo._arguments import whole
from evo._arrays import Bits, Floats
from evo._errors import InputError
from evo._own import call
from evo._simd import LANES
from evo.codes._code import LLR_LIMIT, MAX_INFO_BITS

MAX_LENGTH = 2**22
MAX_STATE_SIZE = 2**24

_PROBE_STEPS = 3
_PROBE_GAMMAS = np.geomspace(0.02, 8.0, LANES)[:, None]
_CLEAR_LLR = 8.0
_CONVENTION = "an LLR is ln P(bit 0)/P(bit 1), so it is positive for bit 0"


class CheckedCode:
    """An object with `info_bits`, `length`, `encode`, `siso` and perhaps `state_size`."""

    def __init__(self, code: Any) -> None:
        self.code = code
        self._name = type(code).__name__
        for member in ("info_bits", "length", "encode", "siso"):
            if not hasattr(code, member):
                raise InputError(
                    f"{self._name} has no {member}; a code needs info_bits, length, encode(bits) and siso(llr, state)"
                )
        self.info_bits = whole("info_bits", code.info_bits, 1, MAX_INFO_BITS)
        self.length = whole("length", code.length, self.info_bits, MAX_LENGTH)
        self.state_size = whole("state_size", getattr(code, "state_size", 0), 0, MAX_STATE_SIZE)

    def encode(self, bits: Bits) -> Bits:
        # Signed, so that the usual 1 - 2 * bits does not wrap round.
        result = call(self.code, "encode", np.array(bits, np.int64, order="C"))
        words = self._checked("encode", "codewords", result, (len(bits), self.length))
        if not np.isin(words, (0, 1)).all():
            raise InputError(f"{self._name}.encode returned values other than 0 and 1; return bits, not symbols")
        return words.astype(np.uint8)

    def siso(self, llr: Floats, state: Floats) -> tuple[Floats, Floats]:
        result = call(self.code, "siso", np.array(llr, float, order="C"), state)
        if not isinstance(result, tuple | list) or len(result) != 2:
            raise InputError(f"{self._name}.siso must return the pair (extrinsic_llr, info_llr)")
        extrinsic = self._checked("siso", "extrinsic_llr", result[0], llr.shape)
        info = self._checked("siso", "info_llr", result[1], (len(llr), self.info_bits))
        if not np.isfinite(state).all():
            raise InputError(f"{self._name}.siso left NaN or infinity in state; clip its messages")
        return extrinsic.clip(-LLR_LIMIT, LLR_LIMIT), info.clip(-LLR_LIMIT, LLR_LIMIT)

    def _checked(self, method: str, what: str, result: Any, shape: tuple[int, ...]) -> Floats:
        start = f"{self._name}.{method} returned {what}"
        try:
            array = np.asarray(result)
        except ValueError:
            raise InputError(f"{start} with rows of unequal length; return an array of shape {shape}") from None
        if array.dtype.kind not in "biuf" or array.shape != shape:
            raise InputError(f"{start} of shape {array.shape} and type {array.dtype}; return real numbers as {shape}")
        if np.isnan(array).any():
            raise InputError(f"{start} with NaN; it must cope with any LLR from -{LLR_LIMIT:g} to {LLR_LIMIT:g}")
        return array.astype(float)

    def probe(self) -> list[Any]:
        """Refuse the usual mistakes. Returns responses to fixed inputs, rounded to hide the last digits."""
        stream = np.random.RandomState(0)
        data = (stream.random_sample((LANES, self.info_bits)) < 0.5).astype(np.uint8)
        words = self.encode(data)
        if not np.array_equal(self.encode(data[::-1])[::-1], words):
            raise InputError(f"{self._name}.encode gave two codewords for one frame; encode each row by itself")
        signs = 1.0 - 2.0 * words
        self._check_signs(data, signs)
        self._check_extrinsic()

        llr = 2 * _PROBE_GAMMAS * signs + 2 * np.sqrt(_PROBE_GAMMAS) * stream.standard_normal(signs.shape)
        llr = llr.clip(-LLR_LIMIT, LLR_LIMIT)
        response = np.hstack(self._decode(llr))
        if not np.allclose(np.hstack(self._decode(llr[::-1]))[::-1], response, atol=1e-2):
            raise InputError(
                f"{self._name}.siso gave two answers for one frame; treat each row by itself, "
                "and keep all that it remembers in state"
            )
        return [words, np.round(1024 * response).astype("<i4")]

    def _decode(self, llr: Floats, steps: int = _PROBE_STEPS) -> tuple[Floats, Floats]:
        state = np.zeros((len(llr), self.state_size), np.float32)
        for _ in range(steps if self.state_size else 1):
            result = self.siso(llr, state)
        if self.state_size and steps > 1 and not state.any():
            raise InputError(f"{self._name}.siso never changes state; write to state[:], or set state_size to 0")
        return result

    def _check_signs(self, data: Bits, signs: Floats) -> None:
        self._decode(LLR_LIMIT * signs)
        extrinsic, info = self._decode(_CLEAR_LLR * signs)
        # An iterative decoder may not have reached every bit yet, so only wrong signs count.
        agreement = info * (1.0 - 2.0 * data)
        if agreement.min() < 0 or not agreement.any() or (agreement.min() == 0 and not self.state_size):
            raise InputError(f"{self._name}.siso: info_llr is wrong for a codeword without noise; {_CONVENTION}")
        if np.mean(extrinsic * signs < -1e-3) > 0.01:
            raise InputError(f"{self._name}.siso: extrinsic_llr opposes a codeword without noise; {_CONVENTION}")

    def _check_extrinsic(self) -> None:
        """When only one bit is received, nothing else can tell the decoder about that bit."""
        frames, bits = np.arange(LANES), np.linspace(0, self.length - 1, LANES).astype(int)
        llr = np.zeros((LANES, self.length))
        silent = self._decode(llr, steps=1)[0]
        llr[frames, bits] = 1.0
        echo = (self._decode(llr, steps=1)[0] - silent)[frames, bits]
        if np.mean(echo > 0.5) >= 0.25:
            raise InputError(f"{self._name}.siso: extrinsic_llr includes the bit's own llr; subtract llr from it")
