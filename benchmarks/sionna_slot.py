"""Slots a second of `evo.simulate` and of Sionna's PUSCH link, in one run and on the same cores.

The slot has MCS 16 on 25 PRBs, one layer, two receive antennas and one round, on TDLC300 at 100 Hz. Both links draw
the data, the fading and the noise, and estimate the channel from the DMRS. Sionna's estimate is least squares with
linear interpolation, and evo's is LMMSE, so at one SNR their BLERs differ.

It needs `pip install sionna-no-rt`, version 2, beside evo. The first run spends some minutes in `torch.compile`.
"""

import argparse
import time
from collections.abc import Callable
from typing import NamedTuple

import psutil
import sionna.phy
import torch
from scipy.constants import speed_of_light
from sionna.phy.channel import OFDMChannel
from sionna.phy.channel.tr38901 import TDL
from sionna.phy.nr import PUSCHConfig, PUSCHReceiver, PUSCHTransmitter

import evo

MCS = 16
PRBS = 25
RX_ANTENNAS = 2
DOPPLER_HZ = 100
CARRIER_HZ = 3.5e9  # It only turns the Doppler into a speed.
TRIAL_SLOTS = 64  # For each setting of Sionna's that is tried.

DESIGN = evo.nr.link(mcs=MCS, prbs=PRBS, rx_antennas=RX_ANTENNAS, profile="tdlc300", doppler_hz=DOPPLER_HZ, rounds=1)


class Run(NamedTuple):
    slots: int
    lost: int
    seconds: float

    @property
    def rate(self) -> float:
        return self.slots / self.seconds

    def __str__(self) -> str:
        return f"{self.rate:.1f} slots/s, BLER {self.lost / self.slots:.3f} ({self.lost} of {self.slots})"


def sionna_link(snr_db: float) -> Callable[[int], torch.Tensor]:
    """From a batch's size to the number of its blocks that are lost."""
    config = PUSCHConfig()
    config.carrier.subcarrier_spacing = 15
    config.carrier.n_size_grid = PRBS
    config.dmrs.additional_position = 1
    config.dmrs.num_cdm_groups_without_data = 2
    config.tb.mcs_index = MCS
    assert tuple(config.dmrs_symbol_indices) == DESIGN.slot.dmrs_symbols
    assert (config.tb_size, config.num_coded_bits) == (DESIGN.code.info_bits, DESIGN.code.length)

    transmitter = PUSCHTransmitter(config)
    receiver = PUSCHReceiver(transmitter)
    speed = DOPPLER_HZ * speed_of_light / CARRIER_HZ
    fading = TDL("C300", 300e-9, CARRIER_HZ, min_speed=speed, max_speed=speed, num_rx_ant=RX_ANTENNAS)
    channel = OFDMChannel(fading, transmitter.resource_grid)
    noise_variance = torch.tensor(10 ** (-snr_db / 10))

    def lost_of(batch: int) -> torch.Tensor:
        sent, bits = transmitter(batch)
        decided = receiver(channel(sent, noise_variance), noise_variance)
        return (decided != bits).any(dim=-1).sum()

    return lost_of


@torch.no_grad()
def run_sionna(link: Callable[[int], torch.Tensor], batch: int, slots: int) -> Run:
    batches = -(-slots // batch)
    start = time.perf_counter()
    lost = sum(int(link(batch)) for _ in range(batches))
    return Run(batches * batch, lost, time.perf_counter() - start)


def quickest_sionna(options: argparse.Namespace) -> tuple[str, Callable[[int], torch.Tensor], int]:
    """Its name, its link and its batch's size. Each setting is warmed up before it is tried."""
    eager = sionna_link(options.snr_db)
    rates = {}

    def try_out(name: str, link: Callable[[int], torch.Tensor], batch: int) -> None:
        run_sionna(link, batch, batch)
        rates[name, link, batch] = run_sionna(link, batch, min(TRIAL_SLOTS, options.sionna_slots)).rate
        print(f"Trying Sionna, {name}, in batches of {batch}: {rates[name, link, batch]:.1f} slots/s", flush=True)

    for batch in options.batches:
        try_out("eager", eager, batch)
    if options.compile:
        compiled = torch.compile(eager, dynamic=False)
        try:
            for batch in options.compiled_batches or [max(rates, key=rates.get)[2]]:
                try_out("compiled", compiled, batch)
        except torch._dynamo.exc.TorchDynamoException as error:
            print(f"Sionna did not compile: {str(error).splitlines()[0]}")
    return max(rates, key=rates.get)


def run_evo(snr_db: float, slots: int, cores: int, seed: int) -> Run:
    start = time.perf_counter()
    options = {"method": "plain", "max_frames": slots, "seed": seed, "workers": cores, "progress": False}
    point = evo.simulate(DESIGN, snr_db=snr_db, **options).iloc[0]
    return Run(point.super_frames, round(point.fer * point.super_frames), time.perf_counter() - start)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--snr-db", type=float, default=8.0)
    parser.add_argument("--cores", type=int, default=psutil.cpu_count())
    parser.add_argument("--evo-slots", type=int, default=8192)
    parser.add_argument("--sionna-slots", type=int, default=512)
    parser.add_argument("--batches", type=int, nargs="+", default=[4, 16, 64], help="Sionna's; the quickest is timed")
    parser.add_argument("--compile", action=argparse.BooleanOptionalAction, default=True, help="also try torch.compile")
    parser.add_argument("--compiled-batches", type=int, nargs="+", help="by default, the quickest eager one")
    options = parser.parse_args()
    torch.set_num_threads(options.cores)
    sionna.phy.config.seed = 1

    name, link, batch = quickest_sionna(options)
    theirs = run_sionna(link, batch, options.sionna_slots)
    run_evo(options.snr_db, options.evo_slots, options.cores, seed=0)  # It compiles, and starts the workers.
    ours = run_evo(options.snr_db, options.evo_slots, options.cores, seed=1)

    print(f"At {options.snr_db:g} dB, on {options.cores} core(s):")
    print(f"Sionna {sionna.__version__}, {name}, in batches of {batch}: {theirs}")
    print(f"evo {evo.__version__}: {ours}")
    print(f"Ratio: {ours.rate / theirs.rate:.1f}")


if __name__ == "__main__":
    main()
