"""What the schemes that send layers of one binary convolutional code have in common."""

from abc import abstractmethod
from functools import cached_property

from evo._arrays import Complexes
from evo._rivals.base import ConvolutionalCode, Rival, batch_within
from evo._rivals.layered.layout import Layout
from evo._rivals.layered.signal import Signal
from evo._simd import LANES
from evo.codes import Convolutional
from evo.codes._trellis.polynomials import register_of

MAX_INFO_BITS = 4096


class BinaryLayersScheme(Rival):
    """A frame is one layer's codeword."""

    code: ConvolutionalCode = Convolutional()

    def _check_settings(self) -> None:
        if self.code.info_bits > MAX_INFO_BITS:
            raise ValueError(f"code.info_bits: this scheme's limit is {MAX_INFO_BITS}; use a shorter frame")

    @cached_property
    @abstractmethod
    def _layout(self) -> Layout: ...

    @property
    def frame_bits(self) -> int:
        return self.code.info_bits

    @property
    def batch_limit(self) -> int:
        work = (self._symbols + 16 * self.law.grid.size) * self._detector_work * self._passes
        work += self.layer_count * self._passes * self.code.length << register_of(self.code).memory + 3
        return batch_within(2**31, work)

    @property
    def _detector_work(self) -> int:
        """For one symbol period."""
        return (self.tx_antennas + self.rx_antennas) ** 3

    @property
    def _passes(self) -> int:
        """How often each layer is decoded."""
        return 1

    @property
    def worker_bytes(self) -> int:
        return 4 * LANES * (4 * self._symbols * self.rx_antennas + (8 * self.layer_count + 64) * self.code.length)

    def _signal(self, gains: Complexes) -> Signal:
        return Signal(self.code, self._layout, gains)
