"""The kernel's estimate of the gains, against the link's."""

import numpy as np
import pytest
from designs import short

from evo._analysis.predict import _on_channels
from evo._analysis.sounding import sound
from evo._analysis.work import Work
from evo._calibration.decoders import Decoders
from evo._design import scheme_of
from evo._simd import LANES, lane_array, loop, staged, to_lanes
from evo.channels._law import complex_normal, total_gain

TAPS = {"taps": [4, 2, 1], "subcarriers": 6}
LINKS = {
    "flat": {"tx_antennas": 2, "pilots": 1},
    "too few": {"tx_antennas": 1, "users": 2, "rx_antennas": 2, "pilots": 2, "channel": TAPS | {"blocks": 2}},
    "correlated": {"tx_antennas": 2, "rx_antennas": 2, "pilots": 4}
    | {"channel": TAPS | {"fading": "correlated", "tx_correlation": 0.7, "rx_correlation": 0.4}},
    "rician, bpsk": {"tx_antennas": 2, "pilots": 3, "modulation": "bpsk"}
    | {"channel": TAPS | {"fading": "rician", "k_factor": 2}},
    "downlink": {"tx_antennas": 2, "users": 2, "pilots": 2, "direction": "downlink", "path_gains_db": [0, -7]},
}


def sounding_alone(dimensions, sounding, plan, rays, noise, scratch, estimates, believed_noise):
    work = Work(plan, None, scratch.lanes, dimensions, is_estimated=True)
    believed_noise.lanes[0] = sound(sounding, rays, noise.lanes[0], work)
    for row in loop(estimates.lanes.size):
        estimates.lanes.flat[row] = work.believed_gains.flat[row]


@pytest.mark.parametrize("name", LINKS)
def test_the_kernel_believes_what_the_link_does(name):
    idm, rng, scale = scheme_of(short(**LINKS[name])), np.random.default_rng(0), 5.0
    observation, gains = idm.system.observation, scale**0.5 * idm.law.draw(rng, LANES)
    noise, rho = complex_normal(rng, LANES, *observation.noise_shape), total_gain(gains)
    receiving = _on_channels(idm.system, Decoders.of(idm), gains, scale, noise)[0]._receiving[-1]
    plan, (_, resources, _, dimensions, _) = receiving.plan, receiving.sample.gains.shape
    estimates, believed_noise = lane_array(resources, plan.sizes.antennas, dimensions, 2), lane_array(1)
    given = receiving.sample.sounding, plan, np.arange(LANES), to_lanes(1 / rho[:, None])
    staged(sounding_alone, dimensions)(*given, lane_array(receiving._scratch_rows), estimates, believed_noise)

    expected = observation.believed_gains(gains, noise, scale, idm.law.grid.sample(idm.frame_symbols))
    expected = np.concatenate([expected.real, expected.imag], axis=2) if "bpsk" in name else expected
    found = (estimates[..., 0, :] + 1j * estimates[..., 1, :]).transpose(3, 0, 2, 1) * rho[:, None, None, None] ** 0.5
    assert found == pytest.approx(expected[..., plan.first_antenna :], abs=1e-4)
    antenna_power = receiving.receiver.hears.antenna_power
    assert believed_noise == pytest.approx(observation.believed_noise(scale, antenna_power), rel=1e-4)
