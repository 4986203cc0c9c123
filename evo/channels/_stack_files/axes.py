"""Which axis of a stack of measured gains is which."""

import re
from contextlib import suppress
from itertools import combinations

import numpy as np

from evo._arrays import Complexes
from evo._errors import suggest
from evo._laws.law import Antennas

AXES = ("draws", "subcarriers", "rx", "tx", "parts")
Axes = tuple[str, ...]

_SIONNA_AXES = 7


class MismatchError(ValueError):
    """The shape does not fit the design's antennas."""


def parse_axes(value: object) -> Axes:
    listed = value if isinstance(value, list | tuple) else re.findall(r"\w+", str(value))
    names = tuple(str(name).strip().lower() for name in listed)
    for name in names:
        if name not in AXES:
            raise ValueError(f"unknown axis {name!r}; {suggest(name, AXES)}")
    if len(set(names)) < len(names) or "draws" not in names:
        raise ValueError("name each axis once, with 'draws' among them, as in \"rx, tx, draws\"")
    return names


def from_sionna(values: Complexes, axes: Axes | None) -> Complexes:
    """Its OFDM channels are (draws, receivers, rx, users, tx, OFDM symbols, subcarriers). Others stay."""
    if values.ndim != _SIONNA_AXES or values.shape[1] != 1 or values.shape[5] != 1:
        return values
    joined = values.reshape(len(values), values.shape[2], -1, values.shape[6])
    if axes is None:
        return np.ascontiguousarray(joined.transpose(0, 3, 1, 2))
    return joined if axes == ("draws", "rx", "tx", "subcarriers") else values


def without_antennas(values: Complexes, axes: Axes | None) -> tuple[Complexes, Axes] | None:
    """A view with a name for each axis, where no design is needed to tell them."""
    if axes is None:
        usual = {1: ("draws",), 2: ("draws", "tx"), 3: ("draws", "rx", "tx"), 4: AXES[:4]}.get(values.ndim)
        return None if usual is None else (values, usual)
    if values.ndim == len(axes):
        return values, axes
    if values.ndim == 2 and axes[0] == "draws" and len(axes) == 3 and "parts" in axes and values.shape[1] % 2 == 0:
        return values.reshape(len(values), *(2 if name == "parts" else -1 for name in axes[1:])), axes
    return (values.squeeze(), axes) if values.squeeze().ndim == len(axes) else None


def in_order(values: Complexes, names: Axes) -> Complexes:
    """As complex `(draws, subcarriers, rx, tx)`."""
    missing = [name for name in AXES if name not in names]
    values = values.reshape(*values.shape, *[1] * len(missing)).transpose([[*names, *missing].index(n) for n in AXES])
    if "parts" not in names:
        return values[..., 0]
    if values.shape[-1] != 2 or values.imag.any():
        raise ValueError("axes: 'parts' must be an axis of two real numbers")
    return np.asarray(values @ np.array([1, 1j]))


def with_names(values: Complexes, axes: Axes | None, antennas: Antennas) -> tuple[Complexes, Axes]:
    """A view with a name for each axis. Axes of size 1 may be left unnamed, or left out."""
    if axes is None:
        values = _less_spare_axes(values, antennas)
        axes = _usual_axes(values, antennas)
    if values.ndim == 2 < len(axes) and axes[0] == "draws":
        return _unfolded(values, axes[1:], antennas), axes
    if values.ndim == len(axes):
        return values, axes
    single = ["rx"] * (antennas.rx == 1) + ["tx"] * (antennas.tx == 1) + ["subcarriers"]
    for count in range(len(single) + 1):
        if len(names := tuple(name for name in axes if name not in single[:count])) == values.squeeze().ndim:
            return values.squeeze(), names
    raise ValueError(f"axes: names {len(axes)}, but the gains have the shape {values.shape}")


def _pairs(antennas: Antennas) -> set[tuple[int, ...]]:
    return {(antennas.rx, antennas.tx), antennas.shape}


def _less_spare_axes(values: Complexes, antennas: Antennas) -> Complexes:
    """Drop axes of size 1, if one usual shape is then left."""
    shape, pairs = values.shape, _pairs(antennas)
    if len(shape) == 2 and shape[0] == 1 and antennas[:2] == (1, 1) and shape[1] > 2 * antennas.users:
        return values.ravel()  # MATLAB has no vectors but rows and columns.
    # With four axes and a single antenna at one end, this would hide a stack that is meant for another design.
    if len(shape) < 4 or (len(shape) == 4 and (shape[-2:] in pairs or 1 in antennas.shape)):
        return values
    for rank in (3, 4):
        for kept in combinations(shape[1:], rank - 1):
            if kept[-2:] in pairs and shape[0] * np.prod(kept) == values.size and (rank == 3 or shape[0] > 1):
                return values.reshape(shape[0], *kept)
    return _less_spare_axes(values[0], antennas) if shape[0] == 1 and len(shape) > 4 else values


def _usual_axes(values: Complexes, antennas: Antennas) -> Axes:
    """Those that go without saying, unless the shape could also be read in another usual way."""
    shape, (rx, tx, users), pairs = values.shape, antennas, _pairs(antennas)
    names: Axes
    if len(shape) in (3, 4) and shape[-2:] in pairs:
        is_unclear = max(shape) > 1 and (shape[:2] in pairs or shape[1::-1] in pairs)  # MATLAB puts antennas first.
        names = ("draws", "rx", "tx") if len(shape) == 3 else ("draws", "subcarriers", "rx", "tx")
    elif len(shape) <= 2 and (width := (*shape, 1)[1]) in (rx * tx, rx * tx * users):
        is_unclear = min(rx, width // rx) > 1 or (shape[0] == width > 1)
        names = ("draws", "rx", "tx")[: 3 if len(shape) == 2 else 1]
    else:
        raise MismatchError
    # Real numbers may be real and imaginary parts in turn.
    may_be_parts = not values.imag.any() and (
        shape[1:] in {(*pair, 2) for pair in pairs} or shape[1:] == (2 * rx * tx,)
    )
    if is_unclear or may_be_parts:
        examples = f'"{", ".join(names)}"' + ' or "draws, rx, tx, parts"' * may_be_parts
        raise ValueError(f"axes: missing; the shape {shape} can be read two ways, so name them, as in {examples}")
    return names


def _unfolded(table: Complexes, columns: Axes, antennas: Antennas) -> Complexes:
    """A row holds the antennas of all users if it can, or else those of one."""
    for tx in (antennas.shape[1], antennas.tx):
        sizes = {"subcarriers": -1, "rx": antennas.rx, "tx": tx, "parts": 2}
        with suppress(ValueError):
            return table.reshape(len(table), *(sizes[name] for name in columns))
    raise ValueError(f"axes: {table.shape[1]} columns do not fit {', '.join(columns)} here")
