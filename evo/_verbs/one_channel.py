"""A design on one fixed channel at one SNR: what `evolve` and `exit_chart` both follow."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from evo._arguments import as_array, choice, decibel
from evo._arrays import Complexes, Floats, from_db, to_db
from evo._closed_forms import TINY
from evo._design.arrays import numbers
from evo._design.axes import Points, axis_columns
from evo._design.idm import Idm
from evo._errors import InputError
from evo._evolution.decoders import Decoders, Tables
from evo._evolution.plan import State
from evo._fading.ensemble import Ensemble
from evo._fading.tunnel import find_tunnel, is_capped
from evo._laws.law import total_gain
from evo._system.system import System
from evo._system.transmitter import Transmitter
from evo._tables.lookup.decoder_model import MODELS, ModelName
from evo.channels import Fixed


@dataclass(frozen=True, eq=False)
class OneChannel:
    design: Idm
    ensemble: Ensemble  # Of one ray.
    along_ray_db: float  # ρ as the ensemble takes it, which keeps the path gains apart from the channel.
    rho_db: float
    ebn0_db: float
    strength: Floats  # Each layer's power times its user's mean gain, strongest first.

    @classmethod
    def of(
        cls,
        idm: Idm,
        ebn0_db: float | None,
        snr_db: float | None,
        rho_db: float | None,
        gains: ArrayLike | None,
        model: ModelName,
        table: Tables,
    ) -> "OneChannel":
        point = Points.of(idm, ebn0_db, snr_db, is_single=True).ebn0_db
        if (point is None) == (rho_db is None):
            raise InputError("ebn0_db: give exactly one of this, snr_db and rho_db, the instantaneous SNR")
        given = idm.law.typical_gains() if gains is None else _given_gains(idm, gains)
        rho_at_0_db = idm.rho_per_gain(0.0) * float(total_gain(given[None])[0])
        if point is not None:
            ebn0_db = float(point[0])
            rho_db = float(to_db(from_db(ebn0_db) * rho_at_0_db + TINY))
        elif rho_at_0_db == 0:
            raise InputError("gains: are all zero, so they cannot give that rho_db; make one of them non-zero")
        else:
            rho_db = decibel("rho_db", rho_db)
            ebn0_db = float(rho_db - to_db(rho_at_0_db))

        ordered, system, channel = (idm, idm.system, given) if gains is None else _as_a_draw(idm, given)
        gain = float(total_gain(channel[None])[0])
        direction = channel / np.sqrt(gain) if gain else channel + 1
        decoders = Decoders.of(system, table, choice("model", model, MODELS))
        ensemble = Ensemble.given(system, decoders, direction[None], gain or 1)
        along_ray_db = float(to_db(system.scale(ebn0_db) * gain + TINY))
        strength = system.transmitter.power * ordered.channel_gains[system.transmitter.listed]
        return cls(idm, ensemble, along_ray_db, rho_db, ebn0_db, strength)

    @property
    def sent(self) -> Transmitter:
        return self.ensemble.system.transmitter

    @cached_property
    def trace(self) -> State:
        return self.ensemble.trace(self.along_ray_db)

    @cached_property
    def fer(self) -> Floats:
        """`(iterations, layers)`: g(γ), or 1 while the decoder is still at work."""
        models = self.ensemble.decoders.models
        gamma_db = to_db(self.trace.gamma + TINY)
        g = [models[code].curves.g(column) for code, column in zip(self.sent.code, gamma_db.T, strict=True)]
        return np.where(self.trace.error >= 1, 1, np.column_stack(g))

    def summary(self) -> dict[str, Any]:
        decoders = self.ensemble.decoders
        tunnel = find_tunnel(self.ensemble)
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


def _as_a_draw(idm: Idm, gains: Complexes) -> tuple[Idm, System, Complexes]:
    """Given gains include the path gains, and a draw of the design's channel does not.

    The gains decide the receiver's order. What it observes and expects of the channel stays the design's.
    """
    draw = gains / np.sqrt(idm.user_path_gains).repeat(idm.tx_antennas)
    sizes = np.sqrt((abs(draw) ** 2).mean(axis=0))
    ordered = idm.replace(channel=Fixed(gains=sizes / (sizes.max() or 1)))
    grid = idm.law.grid.unsampled if len(gains) > 1 else idm.law.grid
    observation = replace(idm.system.observation, law=replace(idm.law, grid=grid))
    scale_at_0_db = idm.system.scale_at_0_db / from_db(idm.transmit_excess_db)
    return ordered, replace(ordered.system, observation=observation, scale_at_0_db=scale_at_0_db), draw


def _given_gains(idm: Idm, given: Any) -> Complexes:
    """`(resources, rx, antennas)`. Where users have sites of their own, the gains of one serve for all."""
    rx, antennas = idm.antennas.shape
    users = idm.topology.sites
    given = as_array("gains", given) if hasattr(given, "__array__") else given
    if np.asarray(given, object).ndim < 3:
        rows = tuple(row * users if len(row) == idm.tx_antennas else row for row in Fixed(gains=given).gains)
        return np.asarray(idm.replace(channel=Fixed(gains=rows)).law.fixed_gains)[None]
    gains = numbers("gains", given)
    resources = idm.law.grid.size
    if gains.shape[1:] == (rx, idm.tx_antennas):
        gains = np.tile(gains, users)
    if gains.shape[1:] != (rx, antennas) or len(gains) not in (1, resources):
        each_resource = f", or ({resources}, {rx}, {antennas}) for its resources" * (resources > 1)
        raise InputError(
            f"gains: give one channel, of shape ({rx}, {antennas}) for this design's receive and transmit antennas"
            f"{each_resource}, not {gains.shape}; for many channels, use predict"
        )
    return gains.astype(complex)
