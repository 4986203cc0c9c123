"""The evolution's estimate of the gains, against the link's."""

import numpy as np
import pytest
from designs import short

from evo._design import scheme_of
from evo._evolution.decoders import Decoders
from evo._fading.given import on_channels
from evo._laws.law import complex_normal, total_gain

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


@pytest.mark.parametrize("name", LINKS)
def test_the_evolution_believes_what_the_link_does(name):
    idm, rng, scale = scheme_of(short(**LINKS[name])), np.random.default_rng(0), 5.0
    observation, gains = idm.system.observation, scale**0.5 * idm.law.draw(rng, 8)
    noise, rho = complex_normal(rng, 8, *observation.noise_shape), total_gain(gains)
    evolution = on_channels(idm.system, Decoders.of(idm.system), gains, scale, noise)[0].evolutions[-1]
    found, believed_noise = evolution.sample.estimates.in_numpy(np.arange(8), 1 / rho)

    resources = idm.law.grid.sample(idm.frame_symbols)
    expected = observation.believed_gains(gains, noise, scale, resources)
    expected = np.concatenate([expected.real, expected.imag], axis=2) if "bpsk" in name else expected
    assert found * rho[:, None, None, None] ** 0.5 == pytest.approx(expected, abs=1e-4)
    antenna_power = evolution.receiver.hears.antenna_power
    expected_noise = observation.believed_noise(scale, antenna_power, resources)
    np.testing.assert_allclose(believed_noise, np.tile(expected_noise, (8, 1)), rtol=1e-4)
