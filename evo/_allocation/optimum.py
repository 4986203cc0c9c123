"""The result of `optimize`."""

import html
import math
from dataclasses import dataclass, field
from typing import Literal

from evo._design import Design, Metric, scheme_of
from evo._design.curves import headline, scaling_lines, scaling_of
from evo._fading.tunnel import margin_text
from evo._tables.lookup.decoder_model import ModelName
from evo._version import __version__


@dataclass(frozen=True)
class Optimum:
    """The best design found, which is predicted to reach `error_rate` at `ebn0_db`.

    Attributes:
        outage_gap_db: `ebn0_db` less the Eb/N0 at which outage is `error_rate`. Outage limits SFER, not FER.
            For BER and throughput it is NaN.
        gain_over_equal_db: The Eb/N0 saved over equal powers, or with path gains the transmit power saved. It is
            infinite if they never reach `error_rate`, and NaN if they cannot be predicted.
        gain_over_start_db: The same, over the powers of the design that was given.
        margin_db: What the search took off every decoder's SNR.
        tunnel_margin_db: The loss in every decoder's SNR that the median frame survives without noise.
        simulated_ebn0_db: With `verify`, what the bit-level link needs.
        verified: With `verify`, whether that confirms the prediction.
        transmit_ebn0_db: With path gains, the Eb/N0 before them.
        layer_error_rates: The FER that each layer gets: with a target for each, for throughput, or if one is mostly
            lost.
        uncertainty_db: The real link should need `ebn0_db` to within this, nine times in ten. Throughput has none.
        snr_db: `ebn0_db` as an SNR.
        throughput: Delivered information bits for each channel use, at `ebn0_db`.
        injection_levels_db: For a downlink, or one user with a target for each layer: how far each layer's power is
            below the strongest.
        losses_db: For a list of designs: the dB that each needs with these powers, over its own optimum.
        model: The one that searched and predicted.
        seed: With `verify`, that of the simulation.

    >>> best = optimize(Design(tx_antennas=4), metric="sfer")
    >>> best.design.powers, round(best.ebn0_db, 1)
    ((1.0,), 7.5)
    """

    __module__ = "evo"

    design: Design
    metric: Metric | Literal["throughput"]
    error_rate: float
    ebn0_db: float
    outage_gap_db: float
    gain_over_equal_db: float
    gain_over_start_db: float
    margin_db: float
    tunnel_margin_db: float
    warnings: tuple[str, ...] = field(default=())
    simulated_ebn0_db: float | None = None
    verified: bool | None = None
    transmit_ebn0_db: float | None = None
    layer_error_rates: tuple[float, ...] | None = None
    uncertainty_db: float | None = None
    snr_db: float | None = None
    throughput: float | None = None
    injection_levels_db: tuple[float, ...] | None = None
    seed: int | None = None
    evo_version: str = __version__
    losses_db: tuple[float, ...] | None = None
    model: ModelName = "finite"

    def __str__(self) -> str:
        def gain(value: float, other: str) -> str:
            if math.isnan(value):
                return f"{other} cannot be predicted"
            return f"{value:.2f} dB better than {other}" if value < math.inf else f"{other} never get there"

        lines = [
            f"Throughput {self.throughput:.4g} of {self.design.rate:.4g} bits a symbol at {self.ebn0_db:.2f} dB "
            f"(Eb/N0; the SNR is {self.snr_db:.2f} dB)"
            if self.metric == "throughput"
            else headline(
                self.metric, self.error_rate, self.ebn0_db, self.ebn0_db - self.outage_gap_db, self.design.rate
            ),
            "Powers: " + ", ".join(f"{power:g}" for power in self.design.powers),
            "Gain: " + gain(self.gain_over_equal_db, "equal powers"),
            f"Tunnel margin: {margin_text(self.tunnel_margin_db)}, from a search with {self.margin_db:.2f} dB to spare",
        ]
        if self.uncertainty_db is not None:
            lines.append(f"Uncertainty: ±{self.uncertainty_db:.2f} dB")
        if self.gain_over_start_db != self.gain_over_equal_db:
            lines[2] += "; " + gain(self.gain_over_start_db, "the starting powers")
        if self.transmit_ebn0_db is not None:
            lines.append(
                f"Those are transmit powers, and Eb/N0 before the path gains is {self.transmit_ebn0_db:.2f} dB"
            )
        if self.injection_levels_db is not None:
            top = self.injection_levels_db.index(0)
            others = [f"{db:.2f} dB for layer {i + 1}" for i, db in enumerate(self.injection_levels_db) if i != top]
            lines.append(f"Injection level, below layer {top + 1}: {', '.join(others)}")
        if self.layer_error_rates is not None:
            lines.append("Each layer's FER: " + ", ".join(f"{rate:.2g}" for rate in self.layer_error_rates))
        if self.losses_db is not None:
            lines.append(
                "Each design's loss against its own best powers: "
                + ", ".join(f"{db:.2f}" for db in self.losses_db)
                + " dB"
            )
        if self.model == "mean":
            lines.append("These figures are the mean model's")
        if self.verified is not None:
            verdict = "confirms" if self.verified else "does not confirm"
            lines.append(f"Simulation {verdict} it: {self.simulated_ebn0_db:.2f} dB")
        return "\n".join(lines + scaling_lines(scaling_of(scheme_of(self.design))))

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"
