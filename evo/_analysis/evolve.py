"""The `evolve` verb."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from evo._analysis.ensemble import Ensemble, analysable
from evo._analysis.tunnel import find_tunnel
from evo._analysis.work import ERROR, GAMMA, VARIANCE
from evo._arguments import choice, decibel
from evo._arrays import Complexes, to_db
from evo._calibration.decoder_model import MODELS, ModelName
from evo._calibration.decoders import Decoders, Tables
from evo._design import Design, as_design
from evo._design.curves import as_curve
from evo._design.idm import Idm
from evo._errors import InputError
from evo._files import PathLike
from evo.channels import Fixed
from evo.channels._law import total_gain as gain_of

_TINY = 1e-30


def evolve(
    design: Design | PathLike,
    ebn0_db: float | None = None,
    *,
    rho_db: float | None = None,
    gains: ArrayLike | None = None,
    model: ModelName = "finite",
    table: Tables = None,
) -> pd.DataFrame:
    """Follow each layer's SNR through the iterations on one fixed channel: (17) to (21).

    There is a row for each iteration and layer, until nothing more changes. `fer` is g(γ), or 1 while
    the decoder is still at work. `.attrs["summary"]` names the layer that stalls, if one does.

    Args:
        ebn0_db: Sets the noise, in dB. Give this or `rho_db`, the instantaneous SNR ρ = Σ|a|²·P/σ² with these gains.
        gains: Complex amplitudes, as for `evo.channels.Fixed`. By default, the design's own if they are
            fixed, or else of size 1, and as nearly orthogonal as the antennas allow. With multipath, blocks or
            measured gains, a draw of median total gain. An estimate from pilots has one seeded error.
        model: "finite" follows a typical frame through its decoder's steps. "mean" is the paper's
            recursion, in which the decoder converges at once.

    >>> path = evolve(Design(tx_antennas=4, powers=[0.1737, 0.2983, 0.528]), rho_db=5.8)
    >>> path.attrs["summary"]["stalled_layer"]
    2
    """
    idm = analysable(as_design(design))
    if (ebn0_db is None) == (rho_db is None):
        raise InputError("ebn0_db: give either this or rho_db, the instantaneous SNR")
    channel = _gains(idm, gains)
    total_gain = float(gain_of(channel[None])[0])
    if rho_db is None:
        rho_db = float(to_db(idm.rho_per_gain(decibel("ebn0_db", ebn0_db)) * total_gain + _TINY))
    elif total_gain == 0:
        raise InputError("gains: are all zero, so they cannot give that rho_db; make one of them non-zero")
    rho_db = decibel("rho_db", rho_db)

    decoders = Decoders.of(idm, table, choice("model", model, MODELS))
    ensemble = Ensemble.single(idm.system, decoders, channel / np.sqrt(total_gain) if total_gain else channel + 1)
    trace = replace(ensemble, prior_db=rho_db - to_db(total_gain or 1)).trace(rho_db)
    gamma_db, models = to_db(trace[..., GAMMA] + _TINY), [decoders.models[code] for code in idm.transmitter.code]
    fer = np.column_stack([each.curves.g(column) for each, column in zip(models, gamma_db.T, strict=True)])
    fer[trace[..., ERROR] >= 1] = 1

    iteration, layer = np.indices(fer.shape).reshape(2, -1)
    columns = {"gamma_db": gamma_db, "variance": trace[..., VARIANCE], "fer": fer}
    path = pd.DataFrame({"iteration": iteration + 1, "layer": layer + 1, "power": np.array(idm.powers)[layer]})
    path = path.assign(**{name: idm.transmitter.as_listed(values).ravel() for name, values in columns.items()})
    stalled, tunnel = idm.transmitter.listed[fer[-1] > 0.5], find_tunnel(ensemble)
    path.attrs["summary"] = {
        "rho_db": rho_db,
        "model": decoders.name,
        "threshold_db": models[tunnel.bottleneck].threshold_db,
        "stalled_layer": int(stalled[0]) + 1 if len(stalled) else None,
        "tunnel_margin_db": tunnel.margin_db,
        "bottleneck_layer": int(idm.transmitter.listed[tunnel.bottleneck]) + 1,
    }
    return as_curve(path, idm)


def _gains(idm: Idm, given: Any) -> Complexes:
    law = idm.law if given is None else idm.replace(channel=Fixed(gains=given)).law
    if law.fixed_gains is not None:
        return law.fixed_gains[None]
    if law.grid.size > 1 or law.draws:
        draws = law.draw(np.random.default_rng(0), 31)
        return np.asarray(draws[np.argsort(gain_of(draws))[15]])
    rx, tx = idm.antennas.shape
    # Columns of a Fourier matrix. The extra turn spreads BPSK's single dimension over the plane.
    return np.asarray(np.exp(1j * np.pi * np.arange(tx) * (2 * np.arange(rx)[:, None] / max(rx, tx) + 1 / tx)))[None]
