"""Forward error correction codes, usable alone or in a `Design`."""

from evo.codes._code import Code
from evo.codes._hadamard.turbo_hadamard import TurboHadamard
from evo.codes._ldpc.ldpc import Ldpc
from evo.codes._measured import Measured
from evo.codes._nr.ldpc import NrLdpc
from evo.codes._nr.transport_block import NrTransportBlock
from evo.codes._trellis.convolutional import Convolutional
from evo.codes._trellis.turbo import Turbo
from evo.codes._uncoded import Uncoded

__all__ = [
    "Code",
    "Convolutional",
    "Ldpc",
    "Measured",
    "NrLdpc",
    "NrTransportBlock",
    "Turbo",
    "TurboHadamard",
    "Uncoded",
]
