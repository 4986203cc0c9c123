"""The keys that make scatter vary over a frame: multipath, seen through OFDM, and block fading."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from evo._arguments import whole
from evo._arrays import Complexes, Floats, from_db
from evo._laws.coherence import NEGLIGIBLE_POWER, Coherence
from evo._laws.grid import Grid
from evo._laws.law import MAX_GAINS, Antennas, Channel, Moments
from evo._settings import Real, Whole
from evo.channels._tdl import FIXED_TAPS, LOS_DB, TAPS

MAX_BLOCKS = 64
MAX_SUBCARRIERS = 8192
MAX_TAPS = 256

_MINOR_TAP = 3e-3  # A tap this weak does not decide how finely the band is sampled.
_MOST_DOPPLER = 0.1  # Subcarriers then leak into each other at −18 dB, which is left out.
_FLAT_BAND = 0.1  # The bandwidth times the delay spread.
_LEAST_RADIO_SPACING = 1e3  # In hertz. Less may be kilohertz by mistake.


def _blocks(value: object) -> int | str:
    if str(value).strip().lower() == "symbol":
        return "symbol"
    try:
        return whole("blocks", float(value) if isinstance(value, str) else value, 1, MAX_BLOCKS)
    except ValueError:
        raise ValueError(f"give a whole number from 1 to {MAX_BLOCKS}, or 'symbol', not {value!r:.60}") from None


Blocks = Annotated[int | Literal["symbol"], BeforeValidator(_blocks)]


class Scattering(Channel):
    """Gaussian scatter, which may change between `blocks` of a frame and between its `subcarriers`.

    `taps` are powers, one sample apart unless `delays` gives their times in seconds. A `profile` stands for both.
    `doppler_hz` makes each tap change from one OFDM symbol to the next, and between rounds, with Jakes' spectrum.
    """

    blocks: Blocks | None = None
    taps: tuple[Real, ...] | None = Field(default=None, min_length=1, max_length=MAX_TAPS)
    profile: (
        Literal["tdl-a", "tdl-b", "tdl-c", "tdl-d", "tdl-e", "epa", "eva", "etu", "tdla30", "tdlb100", "tdlc300"] | None
    ) = None
    delay_spread: Real | None = Field(default=None, gt=0)
    subcarrier_spacing: Real | None = Field(default=None, gt=0)
    subcarriers: Whole | None = Field(default=None, ge=1, le=MAX_SUBCARRIERS)
    delays: tuple[Annotated[Real, Field(ge=0)], ...] | None = Field(default=None, min_length=1, max_length=MAX_TAPS)
    doppler_hz: Real | None = Field(default=None, ge=0)

    @model_validator(mode="after")
    def _check_multipath(self) -> Self:
        if self.is_fast and (self.taps or self.profile):
            raise ValueError("blocks: with 'symbol', multipath would change nothing; remove one of them")
        if self.taps and self.profile:
            raise ValueError("taps: give these or a profile, not both")
        if self.delays and len(self.delays) != len(self.taps or ()):
            raise ValueError(f"delays: give one for each of `taps`, which has {len(self.taps or ())} powers")
        self._need(
            "delay_spread", self.profile in TAPS, "a TDL profile of tdl-a to tdl-e", "in seconds, such as 300e-9"
        )
        has_times = bool(self.profile or self.delays or self.doppler_hz)
        if has_times or not self.moves:
            self._need("subcarrier_spacing", has_times, "a profile, delays or doppler_hz", "in hertz, such as 30e3")
        if self.subcarriers and not (self.taps or self.profile or self.moves):
            raise ValueError("subcarriers: needs taps, a profile or doppler_hz")
        if self.taps and (min(self.taps) < 0 or not any(self.taps)):
            raise ValueError("taps: give powers as ratios, not in dB: none negative, and not all zero")
        if self.taps and not self.delays and len(self.taps) > (self.subcarriers or MAX_TAPS):
            raise ValueError(
                f"taps: {len(self.taps)} outlast an OFDM symbol of {self.subcarriers} subcarriers; add some"
            )
        if self.subcarrier_spacing and (self.profile or self.delays):
            self._check_units(self.subcarrier_spacing)
        if self.moves:
            self._check_doppler()
        if self.profile in LOS_DB and getattr(self, "fading", None) != "rayleigh":
            raise ValueError(f"profile: '{self.profile}' has its own line of sight, so it needs fading = 'rayleigh'")
        return self

    def _check_doppler(self) -> None:
        if self.blocks not in (None, 1):
            raise ValueError("doppler_hz: says how the gains change, and so does `blocks`; remove one of them")
        if self.doppler_hz and self.doppler_hz > _MOST_DOPPLER * (self.subcarrier_spacing or 0):
            raise ValueError(
                f"doppler_hz: over {_MOST_DOPPLER:g} of the subcarrier_spacing, gains do not hold for an OFDM symbol; "
                "give both in hertz"
            )

    def _need(self, key: str, is_needed: bool, user: str, form: str) -> None:
        if is_needed and getattr(self, key) is None:
            raise ValueError(f"{key}: missing; with {user}, give it {form}")
        if not is_needed and getattr(self, key) is not None:
            raise ValueError(f"{key}: applies only to {user}; remove it")

    def _check_units(self, spacing: float) -> None:
        delay, power = self._delays()
        if (longest := max(delay.max(), spacing * max(self.delays or [0]))) >= 1:
            key = "delays" if self.delays else "delay_spread" if self.delay_spread else "subcarrier_spacing"
            seconds = "in seconds, such as 300e-9, and subcarrier_spacing " * (key != "subcarrier_spacing")
            raise ValueError(
                f"{key}: the last tap is {longest:.3g} OFDM symbols late; give it {seconds}in hertz, such as 30e3"
            )
        spread = self.delay_spread or math.sqrt(np.cov(delay, aweights=power, bias=True)) / spacing
        if spacing < _LEAST_RADIO_SPACING and spacing * (self.subcarriers or MAX_SUBCARRIERS) * spread < _FLAT_BAND:
            raise ValueError(f"subcarrier_spacing: at {spacing:g} Hz the band is flat; give it in hertz, such as 30e3")

    def _delays(self) -> tuple[Floats, Floats]:
        """Each tap's delay after the earliest, in OFDM symbols, and its power."""
        if self.profile:
            delay, power_db = np.array((TAPS | FIXED_TAPS)[self.profile]).T
            return delay * (self.delay_spread or 1e-9) * (self.subcarrier_spacing or 0), from_db(power_db)
        if self.delays and self.taps:
            seconds, power = np.array([self.delays, self.taps])[:, np.flatnonzero(self.taps)]
            return (seconds - seconds.min()) * (self.subcarrier_spacing or 0), power / power.max()
        power = np.trim_zeros(np.array(self.taps or [1.0]) / max(self.taps or [1.0]))
        return np.arange(len(power)) / (self.subcarriers or 1), power

    def _scatter(self, antennas: Antennas, root: Complexes | None = None, k_factor: float = 0) -> tuple[Grid, Moments]:
        """With a mean power of 1, of which a line of sight on the earliest tap has `k_factor` times the rest."""
        if self.subcarriers is None and (self.taps or self.profile):
            raise ValueError("subcarriers: missing; multipath needs their number")
        delay, power = self._delays()
        subcarriers = self.subcarriers or 1
        if self.profile in LOS_DB:
            k_factor = from_db(LOS_DB[self.profile]) / power.sum()
        power = power / power.sum()
        cycles = subcarriers * delay[power >= min(_MINOR_TAP, power.max())].max()
        enough, on_average = (math.ceil(4 * cycles) + 8, math.ceil(2 * cycles) + 6) if delay.any() else (1, 1)
        coherence = Coherence(tuple(delay), tuple(power))
        grid = Grid(
            self.blocks if isinstance(self.blocks, int) else 1,
            subcarriers,
            enough,
            enough_on_average=on_average,
            coherence=coherence,
        )
        if grid.size * math.prod(antennas) > MAX_GAINS:
            raise ValueError(f"subcarriers: a frame would have over {MAX_GAINS} gains; use fewer, or fewer antennas")

        response = np.sqrt(power / (1 + k_factor)) * np.exp(-2j * np.pi * np.outer(np.arange(subcarriers), delay))
        if len(power) > 1:
            vectors, values, _ = np.linalg.svd(response, full_matrices=False)
            response = (vectors * values)[:, values**2 > NEGLIGIBLE_POWER * values[0] ** 2]
        root = np.eye(antennas.rx * antennas.tx, dtype=complex) if root is None else root
        return grid, Moments(response, root, math.sqrt(k_factor / (1 + k_factor)))
