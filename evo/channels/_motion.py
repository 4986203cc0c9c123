"""A law on OFDM symbols in time: for Doppler, and for a slot."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from evo._laws.coherence import Coherence, time_modes
from evo._laws.gaussian import GaussianLaw
from evo._laws.law import Antennas, Channel, Law
from evo._laws.precoded import PrecodedLaw
from evo.channels._multipath import Scattering
from evo.channels._relay import Relay

SYMBOLS_IN_A_SLOT = 14
_SYMBOL_TIMES_SPACING = 15 / 14  # With the cyclic prefix.
_MOST_GAINS = 2**23  # 273 resource blocks on 8 × 4 antennas, in four rounds, have 5.9 million.
_MOST_CYCLES = 150  # Of the Doppler, where there are many more OFDM symbols than that.
_MOST_WHITE = 2**15


class Frame(NamedTuple):
    """What a round sends, and when."""

    symbols: int = 1
    round_slots: int | None = None  # From the start of one round to the next. By default they follow each other.
    # These are a slot's.
    subcarriers: int | None = None
    strides: tuple[int, ...] = ()  # As a grid's.
    bundle: int | None = None  # With a precoder: the subcarriers that share it.


def doppler_of(channel: Channel) -> float:
    """In cycles for each OFDM symbol."""
    if not (isinstance(channel, Scattering) and channel.doppler_hz and channel.subcarrier_spacing):
        return 0.0
    return channel.doppler_hz * _SYMBOL_TIMES_SPACING / channel.subcarrier_spacing


def law_in_time(channel: Channel, antennas: Antennas, rounds: int, frame: Frame) -> Law:
    law = _in_one_symbol(channel, antennas._replace(tx=2) if frame.bundle else antennas, frame)
    doppler = doppler_of(channel)
    subcarriers = frame.subcarriers or law.grid.subcarriers
    times = len(frame.strides) or (-(-frame.symbols // subcarriers) if doppler else 1)
    coherence = law.grid.coherence or (Coherence() if law.grid.subcarriers == 1 else None)
    coherence = coherence and coherence._replace(doppler=doppler, bundle=frame.bundle)
    grid = replace(law.grid, subcarriers=subcarriers, times=times, strides=frame.strides, coherence=coherence)
    law = replace(law, grid=grid.for_rounds(rounds))
    if law.grid.size * np.prod(law.antennas) > _MOST_GAINS:
        raise ValueError(f"subcarriers: all rounds would have over {_MOST_GAINS} gains; use fewer, or fewer antennas")
    if isinstance(law, GaussianLaw) and channel.moves:
        law = _moving(law, doppler, frame)
    if frame.bundle:
        if not isinstance(law, GaussianLaw) or isinstance(channel, Relay):
            raise ValueError("fading: a slot's precoder needs Rayleigh, Rician or correlated fading; remove it")
        return PrecodedLaw(antennas, law.grid, law, frame.bundle)
    return law


def _in_one_symbol(channel: Channel, antennas: Antennas, frame: Frame) -> Law:
    if frame.subcarriers and getattr(channel, "blocks", None) not in (None, 1):
        raise ValueError("blocks: in a slot, gains change by doppler_hz; remove it")
    if frame.subcarriers and isinstance(channel, Scattering):
        if channel.subcarriers not in (None, frame.subcarriers):
            raise ValueError(f"subcarriers: the slot has {frame.subcarriers}, from code.prbs; remove it")
        is_flat = not (channel.taps or channel.profile)
        channel = channel.replace(subcarriers=frame.subcarriers, **{"taps": [1]} if is_flat else {})
    law = channel.__law__(antennas)
    if frame.subcarriers and law.grid.subcarriers not in (1, frame.subcarriers):
        raise ValueError(f"gains: have {law.grid.subcarriers} subcarriers, and the slot has {frame.subcarriers}")
    return law


def _moving(law: GaussianLaw, doppler: float, frame: Frame) -> GaussianLaw:
    grid = law.grid
    apart = SYMBOLS_IN_A_SLOT * frame.round_slots if frame.round_slots else grid.times
    if doppler and grid.rounds > 1 and apart < grid.times:
        raise ValueError(f"doppler_hz: a round lasts {grid.times} OFDM symbols, so round_slots is too few; raise it")
    cycles = doppler * np.add.outer(apart * np.arange(grid.rounds), np.arange(grid.times)).ravel()
    if cycles[-1] > _MOST_CYCLES and len(cycles) > np.pi * _MOST_CYCLES:
        raise ValueError(
            f"doppler_hz: the gains turn over {cycles[-1]:.0f} times, and the limit is {_MOST_CYCLES}; give more "
            "subcarriers, or blocks = 'symbol' in its place"
        )
    law = replace(law, moments=law.moments._replace(timing=time_modes(cycles)))
    if law.white_powers.size * law.antennas.users > _MOST_WHITE:
        raise ValueError(f"doppler_hz: with these taps and antennas there are over {_MOST_WHITE} modes; use fewer")
    return law
