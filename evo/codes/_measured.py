"""A code that evo knows only by a table."""

from pathlib import Path
from typing import Literal, NoReturn, Self

from pydantic import Field, model_validator

from evo._errors import InputError
from evo._settings import Whole
from evo.codes._code import MAX_INFO_BITS, Code


class Measured(Code):
    """A CSV file of γ in dB, f and g, measured elsewhere. It can be assessed and optimised, but not simulated.

    Where the receiver needs no feedback, columns of the SNR in dB and of BLER over AWGN are enough.

    >>> TransferTable.of(codes.Turbo(info_bits=512)).data[["gamma_db", "f", "g"]].to_csv("mine.csv", index=False)
    >>> round(Design(tx_antennas=2, code=Measured(path="mine.csv", info_bits=512, length=1548)).rate, 2)
    0.66
    """

    family: Literal["table"] = "table"
    path: Path
    info_bits: Whole = Field(ge=1, le=MAX_INFO_BITS)
    length: Whole = Field(ge=1, le=1024 * MAX_INFO_BITS)

    @model_validator(mode="after")
    def _check_rate(self) -> Self:
        if self.length < self.info_bits:
            raise ValueError("length: counts the coded bits of a frame, so it must be at least info_bits")
        return self

    def __codec__(self) -> NoReturn:
        raise InputError(
            "code: a table has no encoder or decoder, so it can only be evolved, assessed and optimised; "
            "to simulate or calibrate, give the code as a Python class"
        )
