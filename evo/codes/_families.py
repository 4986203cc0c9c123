"""The codes that a design file can name."""

from typing import Annotated

from pydantic import BeforeValidator

from evo._errors import InputError
from evo._settings import Registry
from evo.codes._code import Code
from evo.codes._own.adapter import ObjectCode

FAMILIES = Registry[Code](
    key="family",
    default="turbo",
    members={
        "turbo": "evo.codes._trellis.turbo:Turbo",
        "convolutional": "evo.codes._trellis.convolutional:Convolutional",
        "turbo-hadamard": "evo.codes._hadamard.turbo_hadamard:TurboHadamard",
        "ldpc": "evo.codes._ldpc.ldpc:Ldpc",
        "nr-ldpc": "evo.codes._nr.ldpc:NrLdpc",
        "nr-transport-block": "evo.codes._nr.transport_block:NrTransportBlock",
        "nr-combined": "evo.codes._nr.combined:Combined",
        "uncoded": "evo.codes._uncoded:Uncoded",
        "python": "evo.codes._own.adapter:FileCode",
        "table": "evo.codes._measured:Measured",
    },
)


def as_code(value: object) -> Code:
    """A code from itself, its family's name, its settings, or an object of the user's own class."""
    if isinstance(value, Code):
        return value
    if isinstance(value, type):
        raise InputError(f"give an object, not its class; write {value.__name__}()")
    is_own = not isinstance(value, str) and (hasattr(value, "encode") or hasattr(value, "siso"))
    return ObjectCode(value) if is_own else FAMILIES.build(value)


AnyCode = Annotated[Code, BeforeValidator(as_code)]
