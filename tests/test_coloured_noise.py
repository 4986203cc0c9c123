"""Noise that differs between resources and antennas, in `predict` and `receive`."""

import numpy as np
import pytest
from statistics_checks import SIGMAS

import evo

DESIGN = evo.Design(users=2, rx_antennas=2, code={"info_bits": 512})
FRAMES = 32


def normal(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def sent(design, rng, gains, roots, frames=FRAMES):
    """`roots` are `(resources, rx, rx)`, and colour the noise."""
    bits = rng.integers(2, size=(frames, design.layers, design.code.info_bits))
    x = evo.transmit(design, bits)
    resource = np.arange(x.shape[1]) % len(roots)
    y = gains[:, resource % gains.shape[1]] @ x[..., None] + roots[resource] @ normal(
        rng, *x.shape[:2], roots.shape[1], 1
    )
    return bits, y[..., 0]


def test_a_covariance_is_white_noise_in_another_basis():
    rng = np.random.default_rng(0)
    gains = normal(rng, FRAMES, 3, 2, 2)
    roots = 0.5 * normal(rng, 3, 2, 2)
    covariance = (roots @ roots.conj().swapaxes(1, 2))[None]
    _, y = sent(DESIGN, rng, gains, roots)
    inverse = np.linalg.inv(roots)
    white = (inverse[np.arange(y.shape[1]) % 3] @ y[..., None])[..., 0]

    expected = evo.receive(DESIGN.replace(iterations=2), white, inverse @ gains, 1.0).llr
    found = evo.receive(DESIGN.replace(iterations=2), y, gains, noise_covariance=covariance).llr
    assert np.quantile(abs(found - expected), 0.99) < 0.05
    rates = evo.predict(DESIGN, gains / 2, noise_covariance=covariance)
    assert 0.1 < rates.mean() < 0.9
    assert rates == pytest.approx(evo.predict(DESIGN, inverse @ gains / 2, 1.0), abs=0.01)


def test_every_shape_of_one_variance_gives_one_answer():
    gains = normal(np.random.default_rng(1), 20, 4, 2, 2)
    expected = evo.predict(DESIGN, gains, 1.5)
    for shape in ((1,), (20, 1), (1, 4), (20, 4), (1, 1, 2), (20, 4, 2)):
        assert evo.predict(DESIGN, gains, np.full(shape, 1.5)) == pytest.approx(expected, abs=1e-4)
    assert evo.predict(DESIGN, gains, noise_covariance=1.5 * np.eye(2)[None, None]) == pytest.approx(expected, abs=1e-4)


def test_a_jammed_part_of_a_flat_band_costs_what_is_predicted():
    design = evo.Design(tx_antennas=1, rx_antennas=2, code={"info_bits": 512})
    variance = 1.7 * np.array([[1, 1], [1, 50], [50, 50], [1, 1]])
    gains = np.ones((256, 1, 2, 1))
    bits, y = sent(design, np.random.default_rng(2), gains, np.sqrt(variance)[:, None] * np.eye(2), 256)
    heard = evo.receive(design, y, gains, variance[None])
    high, low = evo.predict(design, gains[:2], variance * 10 ** np.array([[[0.01]], [[-0.01]]]))[:, 0]
    chance = SIGMAS * 0.5 / np.sqrt(256)
    assert 0.1 < low < high < 0.9
    assert low - chance < (heard.bits != bits).any(axis=2).mean() < high + chance
    assert heard.crc_passed is None


@pytest.mark.parametrize("keys", [{}, {"receiver": "linear"}, {"receiver": "hard-sic"}, {"access": "orthogonal"}])
def test_each_layers_crc_says_whether_it_is_right(keys):
    design = evo.Design(users=2, powers=[1, 3], code=evo.codes.NrTransportBlock(mcs=4, prbs=2), **keys)
    rng = np.random.default_rng(3)
    gains = normal(rng, 48, 1, 1, 2)
    bits, y = sent(design, rng, gains, np.full((1, 1, 1), 0.5), 48)
    heard = evo.receive(design, y, gains, 0.25)
    is_right = (heard.bits == bits).all(axis=2)
    assert is_right[:, 0].sum() < is_right[:, 1].sum() < 48
    assert (heard.crc_passed == is_right).all()


@pytest.mark.parametrize(
    ("noise", "message"),
    [
        ({}, "give either it or noise_covariance"),
        ({"noise_variance": 1, "noise_covariance": np.eye(2)[None, None]}, "give either"),
        ({"noise_variance": np.ones((3, 5))}, "has 5 resources, and gains has 4"),
        ({"noise_variance": np.ones((3, 4, 3))}, r"\(3, resources, 2\)"),
        ({"noise_covariance": np.eye(2)}, r"the shape must be \(3, resources, 2, 2\)"),
        ({"noise_covariance": np.ones((1, 1, 2, 2))}, "not positive definite; add the thermal noise"),
        ({"noise_covariance": [[[[2, 1j], [1j, 2]]]]}, "frame 0, resource 0 is not Hermitian"),
    ],
)
def test_refusals(noise, message):
    with pytest.raises(evo.InputError, match=message):
        evo.predict(DESIGN, np.ones((3, 4, 2, 2)), **noise)
