"""Alamouti's block code, alone or after trellis-coded modulation. With one antenna, maximum-ratio combining."""

from typing import Any, Literal

import numpy as np
from pydantic import Field

from evo._arrays import Complexes
from evo._rivals.trellis.base import FixedFrameScheme
from evo._rivals.trellis.channel import block_of_step, transmit
from evo._rivals.trellis.code import SpaceTimeCode
from evo._rivals.trellis.criteria import minimum_trace, tidy
from evo._rivals.trellis.tcm import gray_psk, ungerboeck_code
from evo._settings import Settings, Whole

_ORDERS = {"bpsk": 2, "qpsk": 4, "8psk": 8}


class Tcm(Settings):
    """Ungerboeck's code of two bits for each 8-PSK symbol."""

    family: Literal["tcm"] = "tcm"
    states: Literal[4, 8, 16, 32, 64] = 8


class AlamoutiScheme(FixedFrameScheme):
    """Gray-mapped PSK, or TCM if there is a `code`. The receiver combines linearly, which loses nothing."""

    scheme: Literal["alamouti"] = "alamouti"
    tx_antennas: Whole = Field(default=2, ge=1, le=2)
    modulation: Literal["bpsk", "qpsk", "8psk"] = "qpsk"
    code: Tcm | None = None

    def __init__(self, **settings: Any) -> None:
        if settings.get("code") is not None:
            settings.setdefault("modulation", "8psk")
        super().__init__(**settings)

    def _check_settings(self) -> None:
        if self.code and self.modulation != "8psk":
            raise ValueError(f"modulation: TCM sends '8psk', not '{self.modulation}'; change it, or remove the code")
        if self.tx_antennas == 2 and self.channel.is_fast:
            raise ValueError("channel.blocks: Alamouti's scheme needs gains that hold for two symbols; give a number")
        multiple = 2 * self.law.grid.size
        if self.tx_antennas == 2 and self.symbols % multiple:
            raise ValueError(f"symbols: each fading block must hold whole pairs; give a multiple of {multiple}")
        super()._check_settings()

    @property
    def _modulation_code(self) -> SpaceTimeCode:
        return ungerboeck_code(self.code.states) if self.code else gray_psk(_ORDERS[self.modulation])

    def _observe(self, symbols: Complexes, gains: Complexes, rng: np.random.Generator) -> tuple[Complexes, Complexes]:
        sent = in_pairs(symbols[..., 0]) if self.tx_antennas == 2 else symbols
        return combine(transmit(sent, gains, rng), gains)

    def code_metrics(self) -> dict[str, Any]:
        """The block is orthogonal, so an event's matrix is its squared distance times the identity."""
        distance, antennas = minimum_trace(self._modulation_code), self.tx_antennas
        return {
            "minimum_rank": antennas,
            "minimum_determinant": tidy(distance**antennas),
            "minimum_trace": tidy(distance * antennas),
        }


def in_pairs(symbols: Complexes) -> Complexes:
    """`(frames, steps, 2)`: the antennas send (a, b), and then (-b*, a*)."""
    first, second = symbols[:, 0::2], symbols[:, 1::2]
    return np.stack([first, second, -second.conj(), first.conj()], axis=-1).reshape(*symbols.shape, 2)


def combine(received: Complexes, gains: Complexes) -> tuple[Complexes, Complexes]:
    """Each symbol as one antenna would get it, in unit noise, and that antenna's gain."""
    frames, steps, _ = received.shape
    _, blocks, _, tx = gains.shape
    amplitude = np.linalg.norm(gains, axis=(2, 3), keepdims=True)
    weights = gains.conj() / np.where(amplitude > 0, amplitude, 1)
    if tx == 1:
        combined = np.einsum("ftr,ftr->ft", received, weights[..., 0].take(block_of_step(steps, blocks), axis=1))
    else:
        matched = (received.reshape(frames, blocks, steps // blocks, -1) @ weights).reshape(frames, -1, 2, 2)
        early, late = matched[:, :, 0], matched[:, :, 1].conj()
        combined = np.stack([early[..., 0] + late[..., 1], early[..., 1] - late[..., 0]], axis=-1)
    return combined.reshape(frames, steps, 1), amplitude.astype(complex)
