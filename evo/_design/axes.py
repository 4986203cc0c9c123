"""Eb/N0 and SNR: a verb takes either, and its curve has both."""

from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np

from evo._arguments import decibel, decibels
from evo._arrays import Floats
from evo._design.scheme import Scheme
from evo._errors import InputError

Axis = Literal["ebn0_db", "snr_db"]
AXES: tuple[Axis, ...] = get_args(Axis)

# An SNR that is turned into an Eb/N0 and back must be the number that was given, so that it can be looked up.
_DECIMALS = 12


@dataclass(frozen=True)
class Points:
    """Where a verb was asked to work, if anywhere, and in which terms."""

    ebn0_db: Floats | None
    axis: Axis

    @classmethod
    def of(cls, scheme: Scheme, ebn0_db: Any, snr_db: Any, is_single: bool = False) -> "Points":
        if ebn0_db is not None and snr_db is not None:
            raise InputError("snr_db: stands for ebn0_db; give only one of them")
        axis: Axis = "ebn0_db" if snr_db is None else "snr_db"
        if (given := ebn0_db if snr_db is None else snr_db) is None:
            return cls(None, axis)
        values = decibels(axis, decibel(axis, given) if is_single else given)
        return cls(values if snr_db is None else values - scheme.snr_db(0.0), axis)

    @property
    def attrs(self) -> dict[str, Axis]:
        """For a result, so that it is plotted in the terms in which it was asked for."""
        return {"axis": self.axis} if self.axis == "snr_db" else {}


def axis_columns(scheme: Scheme, ebn0_db: Any) -> dict[str, Any]:
    return {"ebn0_db": ebn0_db, "snr_db": np.round(scheme.snr_db(ebn0_db), _DECIMALS)}
