"""The estimate from pilots against the textbook's matrix formula."""

import numpy as np
import pytest

from evo._laws.law import Antennas, complex_normal
from evo._pilots.pilots import Pilots, comb_of
from evo.channels import Correlated, Rayleigh, Rician

SCALE, USER_POWER, TAPS = 3.0, np.array([0.25, 0.75]), {"taps": [4, 2, 1], "subcarriers": 6}
TX = np.array([[1, 0.7j], [-0.7j, 1]])
BAND = np.exp(-2j * np.pi * np.subtract.outer(range(6), range(6))[..., None] * np.arange(3) / 6) @ [4, 2, 1] / 7

# With one user's mean, and its covariance over (subcarriers, rx, tx).
CHANNELS = {
    "flat": (Rayleigh(blocks=2), 0, np.eye(4)),
    "known line of sight": (
        Rician(k_factor=3, line_of_sight=[[1, 1, 1, "1j"], [1, 1, -1, "0.6+0.8j"]], **TAPS),
        0.75**0.5 * np.tile([1, 1j, -1, 0.6 + 0.8j], 6),
        np.kron(BAND, np.eye(4)) / 4,
    ),
    "drawn line of sight": (Rician(k_factor=3, **TAPS), 0, np.kron(BAND + 3, np.eye(4)) / 4),
    "correlated": (
        Correlated(tx_correlation=TX, rx_correlation=0.5, blocks=2, **TAPS),
        0,
        np.kron(BAND, np.kron([[1, 0.5], [0.5, 1]], TX)),
    ),
}


def sounded(channel, count, frames):
    law, rng = channel.__law__(Antennas(2, 2, 2)), np.random.default_rng(0)
    pilots, gains = Pilots(law, count, USER_POWER), SCALE**0.5 * law.draw(rng, frames)
    at_pilots = gains[:, pilots.resources]
    heard = pilots.observe(at_pilots, complex_normal(rng, *at_pilots.shape))
    return law, pilots, gains, heard, pilots.estimate(heard, SCALE, np.arange(law.grid.size))


@pytest.mark.parametrize("count", [2, 4, 9])
@pytest.mark.parametrize("name", CHANNELS)
def test_the_estimate_is_linear_mmse(name, count):
    """ĥ = m + C·Aᴴ·(A·C·Aᴴ + I)⁻¹·(y − A·m), for the second user in the last block."""
    channel, mean, covariance = CHANNELS[name]
    law, _, _, heard, estimate = sounded(channel, count, 3)
    subcarriers, (places, counts) = law.grid.subcarriers, comb_of(law.grid.subcarriers, count)
    a = np.kron(np.sqrt(2 * USER_POWER[1] * counts)[:, None] * np.eye(subcarriers)[places], np.eye(4))
    c, m = SCALE * covariance, np.zeros(len(covariance)) + SCALE**0.5 * mean
    y = heard[:, -len(places) :, :, 2:].reshape(3, -1)
    expected = m + (y - a @ m) @ (c @ a.T @ np.linalg.inv(a @ c @ a.T + np.eye(len(a)))).T
    assert estimate[:, -subcarriers:, :, 2:].reshape(3, -1) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("count", [2, 9])
@pytest.mark.parametrize("name", CHANNELS)
def test_the_error_has_the_stated_power(name, count):
    _, pilots, gains, _, estimate = sounded(CHANNELS[name][0], count, 4000)
    errors = (abs(estimate - gains) ** 2).mean(axis=(1, 2)) @ USER_POWER.repeat(2)
    assert pilots.error_power(SCALE, USER_POWER.repeat(2)) == pytest.approx(
        errors.mean(), abs=4 * errors.std() / 4000**0.5
    )


def test_pilots_lie_evenly_over_the_band():
    assert [list(each) for each in comb_of(32, 4)] == [[4, 12, 20, 28], [1, 1, 1, 1]]
    assert [list(each) for each in comb_of(2, 6)] == [[0, 1], [3, 3]]
    assert [list(each) for each in comb_of(1, 5)] == [[0], [5]]
