"""Gains from a sounder, a ray tracer or another simulator."""

import hashlib
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, PrivateAttr

from evo._array_files import Request, read_array
from evo._arrays import Complexes, to_db
from evo._errors import InputError, warn
from evo._laws.grid import Grid
from evo._laws.law import Antennas, Channel, Law
from evo._laws.stack import StackLaw
from evo.channels._multipath import MAX_SUBCARRIERS
from evo.channels._stack_files.axes import (
    Axes,
    MismatchError,
    from_sionna,
    in_order,
    parse_axes,
    with_names,
    without_antennas,
)
from evo.channels._stack_files.checks import check_stack, checked_numbers, doubts, listed, null_subcarriers
from evo.channels._stack_files.columns import check_parts, check_real_array, gains_in

MAX_VALUES = 2**25


def _one_or_two(variable: object) -> object:
    names = variable if isinstance(variable, list | tuple) else [variable]
    if len(names) not in (1, 2) or not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise ValueError('give the name of an array, or those of a real and an imaginary part, like ["H_r", "H_i"]')
    check_parts([str(name) for name in names])
    return variable


class Measured(Channel):
    """A stack of complex gains, each draw as likely as the next: an array in `gains`, or the file at `path`.

    The axes are `(draws, rx, tx)` or `(draws, subcarriers, rx, tx)`. For another order, name them in `axes`, where
    "parts" is an axis of real and imaginary parts. The columns of a table are all the axes after "draws", with the
    last changing fastest. Extra axes of size 1 are ignored, and subcarriers that are always zero are left out.
    `variable` picks an array from a .npz, .mat or HDF5 file, such as "H" or "data.channel". Two names, as in
    `["H_r", "H_i"]`, are its real and imaginary parts.

    With `normalize`, the whole stack is scaled by one factor to a mean |a|² of 1, so that Eb/N0 is what is received.
    `mean_gain_db` is that mean before scaling.

    >>> round(Measured(gains=np.full((100, 1, 2), 0.1j)).mean_gain_db, 1)
    -20.0
    """

    fading: Literal["measured"] = "measured"
    gains: Any = None
    path: Path | None = None
    variable: Annotated[str | tuple[str, ...], BeforeValidator(_one_or_two)] | None = None
    axes: Annotated[Axes, BeforeValidator(parse_axes)] | None = None
    normalize: bool = True

    # Private attributes are pickled, so a worker needs no file.
    _values: Any = PrivateAttr()
    _digest: str = PrivateAttr()

    def __init__(self, gains: Any = None, **settings: Any) -> None:
        super().__init__(**settings)
        if (gains is None) == (self.path is None):
            raise InputError("gains: give either this array or the path of a file")
        if self.path is not None:
            vars(self)["path"] = self.path.expanduser().absolute()
            request = Request(self.variable, MAX_VALUES, check_real=check_real_array)
            try:
                gains = read_array(self.path, request, lambda table: gains_in(table, self.axes))
            except InputError as error:
                raise InputError(f"path: {error}") from None
        elif self.variable is not None:
            raise InputError("variable: applies only to a file; remove it")
        elif isinstance(gains, str | Path):
            raise InputError("gains: is for an array; give a file as `path`")
        self._values = self._inspected(from_sionna(checked_numbers(gains, self._source, MAX_VALUES), self.axes))
        self._values.flags.writeable = False
        self._digest = hashlib.sha256(f"{self._values.shape}".encode() + self._values.tobytes()).hexdigest()[:16]
        if self.path is None:
            vars(self)["gains"] = self._values

    @property
    def mean_gain_db(self) -> float:
        """10·log₁₀ of the mean |a|², as given."""
        return float(to_db((abs(self._values) ** 2).mean() * (2 if "parts" in (self.axes or ()) else 1)))

    def __identity__(self) -> dict[str, Any]:
        return {
            "fading": self.fading,
            "gains": self._digest,
            "axes": list(self.axes or ()),
            "normalize": self.normalize,
        }

    def __law__(self, antennas: Antennas) -> Law:
        try:
            gains = in_order(*with_names(self._values, self.axes, antennas))
        except MismatchError:
            raise ValueError(self._mismatch(antennas)) from None
        if gains.shape[2:] not in ((antennas.rx, antennas.tx), antennas.shape):
            raise ValueError(self._mismatch(antennas))
        if gains.shape[1] > MAX_SUBCARRIERS:
            raise ValueError(f"{self._source}: has {gains.shape[1]} subcarriers, and the limit is {MAX_SUBCARRIERS}")
        # Leaving them out only now would not show in the hash of the gains, by which counts are stored.
        if (null := null_subcarriers(gains)).size:
            raise ValueError(f"{self._source}: subcarriers {listed(null)} (from 0) are always zero; remove them")
        try:
            check_stack(gains, gains.shape[3] // antennas.tx)
        except ValueError as error:
            raise ValueError(f"{self._source}: {error}") from None
        scale = 10 ** (-self.mean_gain_db / 20) if self.normalize else 1.0
        return StackLaw(antennas, Grid.of_stack(gains), scale * gains)

    @property
    def _source(self) -> str:
        return "gains" if self.path is None else "path"

    def _inspected(self, values: Complexes) -> Complexes:
        """Leave out null subcarriers and warn of other faults, as far as the axes are known without a design."""
        if (named := without_antennas(values, self.axes)) is None:
            named = values.reshape(len(values), -1), ("draws", "tx")
            if (self.axes or ("draws",))[0] != "draws" or "parts" in (self.axes or ()):
                return values
        view, names = named
        notes = []
        with suppress(ValueError):  # The design will say what is wrong with the axes or the stack.
            if (null := null_subcarriers(gains := in_order(view, names))).size:
                notes.append(
                    f"{len(null)} subcarriers are always zero ({listed(null)}, counted from 0), and were left out"
                )
                gains, view = np.delete(gains, null, 1), np.delete(view, null, names.index("subcarriers"))
                values = np.ascontiguousarray(view.reshape(len(view), -1) if values.ndim == 2 < view.ndim else view)
            check_stack(gains, users=gains.shape[3])
            notes += doubts(gains) if len(gains) > 1 else []
        warn(f"{self._source}: {note}" for note in notes)
        return values

    def _mismatch(self, antennas: Antennas) -> str:
        rx, width = antennas.shape
        return (
            f"{self._source}: has the shape {self._values.shape}, but this design needs (draws, {rx}, {width}) or "
            f'(draws, subcarriers, {rx}, {width}); for another order, name the `axes`, as in "rx, tx, draws" or '
            '"draws, tx, parts"'
        )
