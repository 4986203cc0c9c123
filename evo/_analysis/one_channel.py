"""A design on one fixed channel at one SNR: what `evolve` and `exit_chart` both follow."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from evo._analysis.ensemble import Ensemble
from evo._analysis.tunnel import find_tunnel, is_capped
from evo._analysis.work import ERROR, GAMMA
from evo._arguments import choice, decibel
from evo._arrays import Complexes, Floats, to_db
from evo._calibration.decoder_model import MODELS, ModelName
from evo._calibration.decoders import Decoders, Tables
from evo._design.arrays import numbers
from evo._design.axes import Points, axis_columns
from evo._design.idm import Idm
from evo._design.transmitter import Transmitter
from evo._errors import InputError
from evo.channels import Fixed
from evo.channels._law import total_gain

TINY = 1e-30
_DRAWS_FOR_A_MEDIAN = 31


@dataclass(frozen=True, eq=False)
class OneChannel:
    design: Idm
    ensemble: Ensemble  # Of one ray.
    rho_db: float
    ebn0_db: float
    strength: Floats  # Each layer's power times its user's mean gain, strongest first.

    @classmethod
    def of(
        cls, idm: Idm, ebn0_db: Any, snr_db: Any, rho_db: Any, gains: Any, model: ModelName, table: Tables
    ) -> "OneChannel":
        point = Points.of(idm, ebn0_db, snr_db, is_single=True).ebn0_db
        if (point is None) == (rho_db is None):
            raise InputError("ebn0_db: give exactly one of this, snr_db and rho_db, the instantaneous SNR")
        ordered, system = idm, idm.system
        if gains is None:
            channel = _usual_gains(idm)
        else:
            # The gains decide the receiver's order. The pilots, and what it expects of the channel, stay the design's.
            channel = _given_gains(idm, gains)
            ordered = idm.replace(channel=Fixed(gains=np.sqrt((abs(channel) ** 2).mean(axis=0))))
            grid = idm.law.grid.resolving(channel[None]) if len(channel) > 1 else idm.law.grid
            observation = replace(system.observation, law=replace(idm.law, grid=grid))
            system = replace(ordered.system, observation=observation, scale_at_0_db=system.scale_at_0_db)
        gain = float(total_gain(channel[None])[0])
        if point is not None:
            rho_db = float(to_db(system.scale(point[0]) * gain + TINY))
        elif gain == 0:
            raise InputError("gains: are all zero, so they cannot give that rho_db; make one of them non-zero")
        scale_db = (rho_db := decibel("rho_db", rho_db)) - to_db(gain or 1)

        decoders, sent = Decoders.of(ordered, table, choice("model", model, MODELS), system), system.transmitter
        ensemble = Ensemble.given(system, decoders, (channel / np.sqrt(gain) if gain else channel + 1)[None], gain or 1)
        ebn0_db = scale_db - to_db(system.scale_at_0_db) if point is None else point[0]
        strength = sent.power * ordered.channel_gains[sent.listed]
        return cls(idm, ensemble, rho_db, float(ebn0_db), strength)

    @property
    def sent(self) -> Transmitter:
        return self.ensemble.system.transmitter

    @cached_property
    def trace(self) -> Floats:
        return self.ensemble.trace(self.rho_db)

    @cached_property
    def fer(self) -> Floats:
        """`(iterations, layers)`: g(γ), or 1 while the decoder is still at work."""
        models, gamma_db = self.ensemble.decoders.models, to_db(self.trace[..., GAMMA] + TINY)
        g = [models[code].curves.g(column) for code, column in zip(self.sent.code, gamma_db.T, strict=True)]
        return np.where(self.trace[..., ERROR] >= 1, 1, np.column_stack(g))

    def summary(self) -> dict[str, Any]:
        decoders, tunnel = self.ensemble.decoders, find_tunnel(self.ensemble)
        stalled = self.sent.listed[self.fer[-1] > 0.5]
        return {
            "rho_db": self.rho_db,
            **{name: float(value) for name, value in axis_columns(self.design, self.ebn0_db).items()},
            "model": decoders.name,
            "threshold_db": decoders.models[self.sent.code[tunnel.bottleneck]].threshold_db,
            "stalled_layer": int(stalled[0]) + 1 if len(stalled) else None,
            "tunnel_margin_db": tunnel.margin_db,
            "tunnel_margin_is_capped": is_capped(tunnel.margin_db),
            "bottleneck_layer": int(self.sent.listed[tunnel.bottleneck]) + 1,
            "rounds": self.sent.rounds,
        }


def _given_gains(idm: Idm, given: Any) -> Complexes:
    """`(resources, rx, antennas)`."""
    if np.asarray(given, object).ndim < 3:
        return np.asarray(idm.replace(channel=Fixed(gains=given)).law.fixed_gains)[None]
    gains, (rx, antennas), grid = numbers("gains", given), idm.antennas.shape, idm.law.grid
    if gains.shape[1:] != (rx, antennas) or len(gains) not in (1, grid.size):
        each_resource = f", or ({grid.size}, {rx}, {antennas}) for its resources" * (grid.size > 1)
        raise InputError(
            f"gains: give one channel, of shape ({rx}, {antennas}) for this design's receive and transmit antennas"
            f"{each_resource}, not {gains.shape}; for many channels, use predict"
        )
    return gains.astype(complex)


def _usual_gains(idm: Idm) -> Complexes:
    if (law := idm.law).fixed_gains is not None:
        return law.fixed_gains[None]
    if law.grid.size > 1 or law.draws:
        draws = law.draw(np.random.default_rng(0), _DRAWS_FOR_A_MEDIAN)
        return np.asarray(draws[np.argsort(total_gain(draws))[_DRAWS_FOR_A_MEDIAN // 2]])
    rx, tx = idm.antennas.shape
    # Columns of a Fourier matrix. The extra turn spreads BPSK's single dimension over the plane.
    return np.asarray(np.exp(1j * np.pi * np.arange(tx) * (2 * np.arange(rx)[:, None] / max(rx, tx) + 1 / tx)))[None]
