"""A code's transfer functions, as users meet them."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from evo._arrays import Floats
from evo._errors import InputError
from evo._files import PathLike, write_text
from evo._montecarlo.runner import RunOptions
from evo._settings import digest, identity
from evo._tables.lookup.curves import Curves
from evo._tables.lookup.library import affordable, usual_rows
from evo._tables.measuring.measure import DEFAULT_RESOLUTION
from evo._tables.storing.codewords import for_frame
from evo._tables.storing.table_file import SIDE_SHARES, Rows, read_table, to_csv
from evo.codes import Code, Measured


@dataclass(frozen=True, eq=False)
class TransferTable:
    """The variance function f and the error function g of one code, against the SNR γ at its decoder.

    `data` has a row for each γ, and `info` the code's settings and how it was run.

    >>> from evo.codes import Turbo
    >>> table = TransferTable.of(Turbo(info_bits=4096))
    >>> table.f(-3.0).round(2), table.g(-3.0).round(2)
    (np.float64(0.9), np.float64(1.0))
    """

    __module__ = "evo"

    data: pd.DataFrame = field(repr=False)
    info: dict[str, Any]

    @staticmethod
    def of(code: Code) -> "TransferTable":
        """The table that the verbs use for a code: shipped, cached, or else calibrated now and cached.

        >>> TransferTable.of(codes.Turbo(info_bits=512)).info["iterations"]
        40
        """
        return table_for(code)

    @classmethod
    def load(cls, path: PathLike) -> "TransferTable":
        """Read a table that evo wrote, or any CSV with columns for γ in dB, f and g, or for the SNR in dB and BLER.

        >>> TransferTable.of(codes.Turbo()).save("turbo.csv")
        >>> list(TransferTable.load("turbo.csv").data)[:3]
        ['gamma_db', 'f', 'g']
        """
        return cls(*read_table(path))

    def save(self, path: PathLike) -> None:
        """Write the table as CSV, with the code's settings in comment lines.

        >>> TransferTable.of(codes.Turbo()).save("turbo.csv")
        """
        write_text(path, to_csv(self.data, self.info), "transfer table")

    def f(self, gamma_db: ArrayLike, side_share: float = 0.0) -> Floats:
        """The mean variance of a coded bit, given its extrinsic LLR and another of SNR `side_share`·γ.

        f = E[1 − tanh²((Ext + Z)/2)], where Z is that other LLR. γ is in dB, and `side_share` is a ratio from 0 to 1.

        >>> table = TransferTable.of(codes.Turbo())
        >>> bool(table.f(-3.0, side_share=0.75) < table.f(-3.0) < 1)
        True
        """
        if "f" not in self.data:
            raise InputError("table: has only error rates, and no f")
        if not 0 <= side_share <= 1:
            raise InputError(f"side_share: give a number from 0 to 1, not {side_share!r}")
        weights = [np.interp(side_share, SIDE_SHARES, unit) for unit in np.eye(len(SIDE_SHARES))]
        f: Floats = self._curves.f_by_share(gamma_db) @ np.array(weights)
        return f

    def g(self, gamma_db: ArrayLike) -> Floats:
        """The frame error rate at γ, in dB. Above `measured_to_db` it is an extension, and never zero.

        >>> TransferTable.of(codes.Turbo()).g([-3.0, 0.0]).round(3)
        array([1., 0.])
        """
        return self._curves.g(gamma_db)

    @property
    def measured_to_db(self) -> float:
        """The highest γ, in dB, at which g is a measurement.

        >>> table = TransferTable.of(codes.Turbo())
        >>> bool(table.g(table.measured_to_db) < 1e-3)
        True
        """
        return self._curves.measured_to_db

    @property
    def _curves(self) -> Curves:
        return Curves(self.data.rename(columns={"snr_db": "gamma_db"}))

    def _repr_html_(self) -> str:
        shown = self.data.filter(["gamma_db", "snr_db", "f", "g", "frames", "frame_errors"])
        return str(shown.to_html(index=False, max_rows=16))


def table_for(
    code: Code,
    given: TransferTable | PathLike | None = None,
    options: RunOptions | None = None,
    resolution: float | None = None,
) -> TransferTable:
    """`given` takes the place of the usual table, if it does not belong to another code.

    The usual table follows a codeword's g to 1e-3, or the frame's on towards `resolution`. Of the `options`, its
    calibration takes the workers and the progress.
    """
    if given is None and isinstance(code, Measured):
        return TransferTable.load(code.path)
    if given is None:
        codeword, count = code.__codeword__()
        wanted = resolution / count if resolution else DEFAULT_RESOLUTION
        run = RunOptions(workers=options.workers, progress=options.progress) if options else RunOptions()
        return _usual_table(_Request(code, affordable(codeword, wanted), run))
    table = given if isinstance(given, TransferTable) else TransferTable.load(given)
    fingerprint = table.info.get("fingerprint")
    if fingerprint not in (None, digest(identity(code))):
        if fingerprint == digest(identity(code.__codeword__()[0])):
            return TransferTable(*for_frame(Rows(table.data, table.info), code))
        raise InputError(f"table: was measured for another code, {table.info.get('code')}; calibrate this one")
    return table


@dataclass(frozen=True)
class _Request:
    code: Code
    resolution: float
    options: RunOptions = field(compare=False)  # They do not change the table.


@lru_cache(maxsize=128)
def _usual_table(request: _Request) -> TransferTable:
    rows = usual_rows(request.code.__codeword__()[0], request.resolution, request.options)
    return TransferTable(*for_frame(rows, request.code))
