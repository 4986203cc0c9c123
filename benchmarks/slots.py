"""The figures for NR slots in docs/nr.md: the SNR at 70% of full throughput, and the time that it takes."""

import time

import numpy as np
from common import main, row, table

import evo

SHARE = {"metric": "throughput_share", "progress": False}
# TS 38.101-4, test 1-2.
PDSCH = {"mcs": 4, "prbs": 6, "profile": "tdlc300", "doppler_hz": 100, "first_symbol": 2, "cdm_groups": 1}
PDSCH |= {"precoder": "random"}
ESTIMATORS = {
    "Known channel": {"channel_estimation": "ideal"},
    "True delays": {},
    "Window of 2.6 µs": {"delay_window": 2.6e-6},
    "Window of 4.69 µs": {"delay_window": 4.69e-6},
}
# TS 38.104, clause 8.2.1, for 106 PRBs at 15 kHz, as NVIDIA's Aerial lists them: the SNR for 2, 4 and 8 antennas.
PUSCH = [
    ({"mcs": 2, "profile": "tdlb100", "doppler_hz": 400}, (-2.1, -5.5, -8.5)),
    ({"mcs": 16, "profile": "tdlc300", "doppler_hz": 100}, (10.0, 6.2, 3.0)),
    ({"mcs": 20, "profile": "tdla30", "doppler_hz": 10}, (12.4, 8.6, 5.5)),
    ({"mcs": 2, "mimo_layers": 2, "profile": "tdlb100", "doppler_hz": 400}, (2.1, -1.8, -5.3)),
    ({"mcs": 16, "mimo_layers": 2, "profile": "tdlc300", "doppler_hz": 100}, (18.3, 11.1, 6.9)),
]


def needed_db(design: evo.Design) -> float:
    return evo.assess(design, 0, target=0.7, **SHARE).attrs["summary"]["throughput_share_snr_db"]


def checked(design: evo.Design, frames: int) -> str:
    """The prediction, and the link's gap from it with a 95% interval: its share there, read on the predicted curve."""
    snr_db = needed_db(design)
    measured = evo.simulate(design, snr_db=snr_db, max_frames=frames, precision=1e-3, seed=1, **SHARE).iloc[0]
    offsets_db = np.linspace(-2, 2, 41)
    curve = evo.assess(design, snr_db=snr_db + offsets_db, target=0.7, **SHARE)["throughput_share"]
    gap, high, low = (
        -np.interp(measured[f"throughput_share{end}"], curve, offsets_db) for end in ("", "_low", "_high")
    )
    return f"{snr_db:.2f} ({gap:+.2f} ± {(high - low) / 2:.2f})"


def pdsch() -> None:
    table("Estimator", "2 antennas", "4 antennas")
    for name, keys in ESTIMATORS.items():
        row(name, *(checked(evo.nr.link(**PDSCH, **keys, rx_antennas=rx), 4096) for rx in (2, 4)))


def pusch() -> None:
    """At 70% no block needs a third round, so two are enough. The link is run only on two antennas."""
    table("MCS", "Layers", "Requirement", "2 antennas", "4", "8", "2, with a window", "And 10 sweeps")
    for keys, required in PUSCH:
        design = evo.nr.link(**keys, prbs=106, rx_antennas=2, rounds=2)
        more = [needed_db(design.replace(rx_antennas=rx)) for rx in (4, 8)]
        window = design.replace(**{"slot.delay_window": 4.69e-6})
        real = [needed_db(window), needed_db(window.replace(**{"code.sweeps": 1}))]
        row(keys["mcs"], keys.get("mimo_layers", 1), ", ".join(map(str, required)), checked(design, 384), *more, *real)


def speed() -> None:
    def seconds(verb: object, *arguments: object, **options: object) -> float:
        start = time.perf_counter()
        verb(*arguments, **options)
        return time.perf_counter() - start

    narrow, wide = (evo.nr.link(**PUSCH[1][0], prbs=prbs, rx_antennas=2) for prbs in (30, 273))
    curves = [
        min(seconds(evo.assess, each, snr_db=np.arange(-6, 14), target=0.7, **SHARE) for _ in range(4))
        for each in (narrow, wide)
    ]
    point = min(seconds(evo.simulate, narrow, snr_db=7, max_frames=1024, precision=1e-3, **SHARE) for _ in range(2))
    table("A curve, 30 PRBs, s", "273 PRBs, s", "One point of 1024 blocks, s", "Wide over narrow", "Point over curve")
    row(*curves, point, curves[1] / curves[0], point / curves[0])


if __name__ == "__main__":
    main(__doc__, pdsch, pusch, speed)
