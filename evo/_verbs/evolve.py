"""The `evolve` verb."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from evo._arrays import to_db
from evo._closed_forms import TINY
from evo._design import Design, as_design
from evo._design.analysable import analysable
from evo._design.curves import as_curve
from evo._evolution.decoders import Tables
from evo._files import PathLike
from evo._tables.lookup.decoder_model import ModelName
from evo._verbs.one_channel import OneChannel


def evolve(
    design: Design | PathLike,
    ebn0_db: float | None = None,
    *,
    snr_db: float | None = None,
    rho_db: float | None = None,
    gains: ArrayLike | None = None,
    model: ModelName = "finite",
    table: Tables = None,
    compiled: bool = True,
) -> pd.DataFrame:
    """Follow each layer's SNR through the iterations on one fixed channel: (17) to (21).

    There is a row for each iteration and layer, until nothing more changes. `fer` is g(γ), or 1 while
    the decoder is still at work. `.attrs["summary"]` names the layer that stalls, if one does. In a downlink, each
    layer is followed at its own user. With HARQ, the receiver starts afresh on all rounds, with every layer in each.

    Args:
        ebn0_db: Sets the noise, in dB. Give this, `snr_db`, or `rho_db`: the instantaneous SNR ρ = Σ|a|²·P/σ², summed
            over all pairs of antennas.
        gains: Complex amplitudes, as for `evo.channels.Fixed`, or `(resources, rx, antennas)` for each of the design's
            rounds, blocks and subcarriers. They include any path gains, as those of `predict` do, and the noise is
            1 over the SNR. The receiver takes the layers in the order that these make strongest.
            By default, the design's own if they are fixed, or else of size 1, and as nearly orthogonal as the antennas
            allow. With several resources or measured gains, a draw of median total gain. An estimate from pilots has
            one seeded error.
        model: "finite" follows a typical frame through its decoder's steps. "mean" is the paper's
            recursion, in which the decoder converges at once.
        compiled: False runs the same recursion in plain NumPy, in `evo/_evolution/reference.py`, so that a debugger
            can step through it. Your own estimator always runs there.

    >>> path = evolve(Design(tx_antennas=4, powers=[0.1737, 0.2983, 0.528]), rho_db=5.8)
    >>> path.attrs["summary"]["stalled_layer"]
    2
    """
    idm = analysable(as_design(design))
    run = OneChannel.of(idm, ebn0_db, snr_db, rho_db, gains, model, table)
    run = replace(run, ensemble=replace(run.ensemble, is_compiled=compiled))
    iteration, layer = np.indices(run.fer.shape).reshape(2, -1)
    columns = {"gamma_db": to_db(run.trace.gamma + TINY), "variance": run.trace.variance, "fer": run.fer}
    path = pd.DataFrame({"iteration": iteration + 1, "layer": layer + 1, "power": np.array(idm.powers)[layer]})
    path = path.assign(**{name: run.sent.as_listed(values).ravel() for name, values in columns.items()})
    path.attrs["summary"] = run.summary()
    return as_curve(path, idm)
