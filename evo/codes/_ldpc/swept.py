"""What the LDPC families have in common."""

from abc import abstractmethod
from typing import TYPE_CHECKING

from evo.codes._code import Code, Codec


class SweptCode(Code):
    """An iteration of `decode` is one sweep over the checks. One of a link, or of calibration, is `sweeps`."""

    if TYPE_CHECKING:

        @property
        def sweeps(self) -> int: ...

    @abstractmethod
    def _codec_with(self, sweeps: int) -> Codec: ...

    def __codec__(self) -> Codec:
        return self._codec_with(self.sweeps)

    def _codec_alone(self) -> Codec:
        return self._codec_with(sweeps=1)
