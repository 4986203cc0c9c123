"""Does a stack of numbers look like a channel? A header or a counter among the gains costs tens of dB."""

from typing import Any

import numpy as np

from evo._arguments import as_array
from evo._arrays import Complexes, Floats, Ints, to_db
from evo._errors import InputError

TELLING_COUNT = 20  # So many numbers are not all alike by chance.

# Ratios of power.
_APART = 10  # From the next strongest.
_FAR_APART = 100  # From the median. One Rayleigh draw in 10³⁰ gets there.
_FAINT = 1e-3  # Of the strongest column; what a guard band or a loose cable leaves.
_BEYOND_ANTENNAS = 1e4  # Polarisation and patterns part a terminal's antennas by less.
_LEAST_DRAWS = 5
_UNIFORM_SPREAD = 0.25  # Over the range. That of uniform numbers is 0.29, and of 100 Gaussian ones about 0.2.


def checked_numbers(gains: Any, source: str, max_values: int) -> Complexes:
    values = as_array(source, gains)
    if values.dtype.kind not in "iufc" or not values.ndim or not 1 <= values.size <= max_values:
        raise InputError(f"{source}: give a dense array of 1 to {max_values} numbers")
    if not (is_usable := abs(values) < np.float64(1e30)).all():
        place = tuple(np.argwhere(~is_usable)[0].tolist())
        raise InputError(f"{source}: the gain at {place}, counted from 0, is {values[place]}; remove that draw")
    if not abs(values).max() > np.float64(1e-30):
        raise InputError(f"{source}: the gains are all zero")
    if values.size >= TELLING_COUNT and not values.imag.any() and (values.real < 0).all():
        raise InputError(f"{source}: the gains are all negative, as if in dB; give complex amplitudes")
    return np.array(values, complex, order="C")


def null_subcarriers(gains: Complexes) -> Ints:
    """Here and below, `gains` is `(draws, subcarriers, rx, tx)`."""
    return np.flatnonzero(~gains.any(axis=(0, 2, 3)))


def doubts(gains: Complexes) -> list[str]:
    """What a channel can have, but a fault in its measurement more often does."""
    found, power = [], abs(gains) ** 2
    by_draw, by_column = power.sum(axis=(1, 2, 3)), power.mean(axis=0)
    if (zero := np.flatnonzero(by_draw == 0)).size:
        found.append(
            f"{len(zero)} of the {len(gains)} draws are all zero ({listed(zero)}, counted from 0), "
            f"so no design gets below an FER of {len(zero) / len(gains):.2g}; remove them if they are lost measurements"
        )
    if len(gains) < TELLING_COUNT:
        return found
    if 2 * by_draw.max() > by_draw.sum():
        found.append(f"draw {by_draw.argmax()} (from 0) holds most of the power, and so sets the mean gain")
    if (faint := np.count_nonzero(by_column < _FAINT * by_column.max())) > 0:
        found.append(
            f"{faint} of the {by_column.size} gains of a draw are on average over {-to_db(_FAINT):g} dB below the "
            "strongest, and carry data like the rest; remove them if they are guard bands or unused antennas"
        )
    if by_column.size > 1 and not gains.imag.any() and gains.real.min() >= 0 and np.ptp(by_draw) > 0:
        found.append("the gains have no phase, and are taken as amplitudes in phase; give complex ones if you can")
    return found


def check_stack(gains: Complexes, users: int) -> None:
    """`users` is the number whose antennas the stack holds."""
    power = abs(gains) ** 2
    _check_draws(power.sum(axis=(1, 2, 3)))
    if len(gains) * gains.shape[1] < TELLING_COUNT:
        return
    _check_kind(gains)
    by_subcarrier, by_antenna = power.sum(axis=(0, 2, 3)), power.sum(axis=(0, 1))
    if len(by_subcarrier) > 2 and _lead(by_subcarrier) > _APART:
        raise ValueError(
            f"subcarrier {by_subcarrier.argmax()} (from 0) holds {by_subcarrier.max() / power.sum():.0%} of the power, "
            "as a counter or a DC offset would; remove it, and give a frequency response, not taps"
        )
    # Users may differ by any amount, so theirs must also be unlike fading.
    rx, tx = np.unravel_index(by_antenna.argmax(), by_antenna.shape)
    column, lead = gains[:, :, rx, tx].ravel(), _lead(by_antenna.ravel())
    is_real_alone = not column.imag.any() and column.real.min() >= 0 and (gains.imag.any() or gains.real.min() < 0)
    is_unlike_fading = _only_rises(column.real) or (is_real_alone and (lead > _FAR_APART or np.ptp(column.real) > 0))
    if (lead > _APART and is_unlike_fading) or (lead > _BEYOND_ANTENNAS and users == 1):
        raise ValueError(
            f"the column for rx {rx}, tx {tx} (from 0) holds most of the power, {to_db(lead):.0f} dB more than any "
            "other, as a counter or a time would; remove it"
        )


def _check_draws(power: Floats) -> None:
    """A few may share the blame, as the headers of joined files do."""
    order = np.argsort(-power)[: np.count_nonzero(power)]
    if len(order) < _LEAST_DRAWS:
        return
    ranked = power[order]
    few = ranked[: max(len(order) // 100, 2) + 1]
    stands_out = (few[:-1] > _APART * few[1:]) & (few[:-1] > _FAR_APART * np.median(ranked))
    if (counts := np.flatnonzero(stands_out & (2 * few[:-1].cumsum() > ranked.sum()))).size:
        culprits = np.sort(order[: counts[0] + 1])
        subject = (
            f"draws {listed(culprits)} (from 0) hold"
            if len(culprits) > 1
            else f"draw {listed(culprits)} (from 0) holds"
        )
        raise ValueError(
            f"{subject} {power[culprits].sum() / ranked.sum():.0%} of the power, as a header or a glitch would; "
            "remove that from the stack"
        )


def _check_kind(gains: Complexes) -> None:
    flat = gains.ravel()
    if flat.size == len(gains) and not flat.imag.any() and np.ptp(flat.real) > 0:
        steps = np.diff(flat.real)
        if np.allclose(steps, steps[0], rtol=1e-3, atol=0):
            raise ValueError("the gains go in even steps, as times or frequencies do; check that it is the right array")
    if flat.size >= 5 * TELLING_COUNT and (flat.real.min() >= 0 or flat.real.max() <= 0):
        span = np.ptp(flat.imag)
        is_a_turn = any(0.9 * turn < span < 1.001 * turn for turn in (2 * np.pi, 360))
        if is_a_turn and flat.imag.std() > _UNIFORM_SPREAD * span:
            raise ValueError(
                "the parts look like magnitude and phase; give real and imaginary ones, or name the columns"
            )


def _lead(powers: Floats) -> float:
    """How many times the strongest exceeds the next, if it holds most of the power and is not alone."""
    live = np.sort(powers[powers > 0])
    return float(live[-1] / live[-2]) if len(live) > 1 and 2 * live[-1] > live.sum() else 1.0


def _only_rises(values: Floats) -> bool:
    return bool((np.diff(values) >= 0).all() and values[-1] > values[0])


def listed(indices: Ints) -> str:
    """
    >>> listed(np.array([0, 1, 2, 7]))
    '0-2, 7'
    """
    runs = np.split(indices, np.flatnonzero(np.diff(indices) > 1)[:4] + 1)
    named = [f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs[:4]]
    return ", ".join(named) + " and more" * (len(runs) > 4)
