"""`transmit`, `receive` and `predict`, joined by a channel in plain numpy."""

import inspect

import numpy as np
import pytest
from designs import short, tiny
from statistics_checks import SIGMAS, assert_rate

import evo
from evo._design import scheme_of

UPLINK = {"users": 3, "rx_antennas": 2, "path_gains_db": [-4, 0, -2], "powers": [2, 1, 1], "tx_antennas": 1}
TAPS = {"taps": [1, 1], "subcarriers": 6}


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def channels(design, ebn0_db, frames, rng):
    """Rayleigh gains with the path gains in them, and the noise variance that gives this Eb/N0."""
    taps, users = len(design.channel.taps or [1]), design.users
    gains = gaussian(rng, frames, taps, design.rx_antennas, users * design.tx_antennas) / np.sqrt(taps)
    path = 10 ** (np.array(design.path_gains_db or [0] * users) / 10)
    received = np.average(path.repeat(design.layers // users), weights=design.powers)
    gains = np.fft.fft(gains, design.channel.subcarriers or 1, axis=1) * np.sqrt(path.repeat(design.tx_antennas))
    return gains, received / (design.rate * 10 ** (ebn0_db / 10))


def heard(x, gains, variance, rng):
    y = np.einsum("fsra,fsa->fsr", gains[:, np.arange(x.shape[1]) % gains.shape[1]], x)
    return y + np.sqrt(variance) * gaussian(rng, *y.shape)


@pytest.mark.parametrize(
    "changes", [{}, UPLINK | {"channel": TAPS}, {"scheme": "idm-superposition"}, {"receiver": "hard-sic"}], ids=str
)
def test_a_link_made_of_the_two_ends_agrees_with_simulate(changes):
    design, rng, frames = tiny(**changes), np.random.default_rng(0), 3000
    bits, (gains, variance) = rng.integers(2, size=(frames, design.layers, 40)), channels(design, 5, frames, rng)
    x = evo.transmit(design, bits)
    assert (abs(x) ** 2).sum(axis=2).mean() == pytest.approx(1, abs=0.01)
    checked = {"ideal_crc": bits} if design.receiver == "hard-sic" else {}
    result = evo.receive(design, heard(x, gains, variance, rng), gains, variance, **checked)
    ours = (result.bits != bits).any(axis=2).mean(axis=0)
    point = evo.simulate(design, 5, method="plain", max_frames=frames, per_layer=True, workers=1, progress=False)
    theirs = point.filter(like="fer_layer").to_numpy()[0]
    assert (abs(ours - theirs) < SIGMAS * np.sqrt(2 * theirs * (1 - theirs) / frames)).all()


def test_uncoded_symbols_and_llrs_are_the_textbooks():
    design, rng = evo.Design(tx_antennas=1, code={"family": "uncoded", "info_bits": 2}), np.random.default_rng(1)
    bits, gains = rng.integers(2, size=(37, 1, 2)), gaussian(rng, 37, 1, 1)
    x, variance = evo.transmit(design, bits), rng.uniform(1, 3, 37)
    assert np.sort(np.c_[x[:, 0].real, x[:, 0].imag]) == pytest.approx(np.sort(1 - 2 * bits[:, 0]) / np.sqrt(2))
    y = gains * x + gaussian(rng, 37, 1, 1)
    matched = (gains.conj() * y)[:, 0] * np.sqrt(8) / variance[:, None]
    llr = evo.receive(design, y, gains, variance).llr[:, 0]
    assert np.sort(llr) == pytest.approx(np.sort(np.c_[matched.real, matched.imag]), abs=2e-3)


def test_layers_of_different_sizes_go_in_lists_in_the_designs_order():
    design, rng = tiny(powers=[1, 9], code=[{"info_bits": 48}, {"info_bits": 40}]), np.random.default_rng(0)
    bits, gains = [rng.integers(2, size=(20, size)) for size in (48, 40)], np.tile([[1, 1j]], (20, 1, 1))
    result = evo.receive(design, evo.transmit(design, bits) @ gains.swapaxes(1, 2), gains, 1e-3)
    assert all(map(np.array_equal, result.bits, bits))
    with pytest.raises(evo.InputError, match=r"list .* \[48, 40\]"):
        evo.transmit(design, np.zeros((20, 2, 48)))


@pytest.mark.parametrize("changes", [{}, UPLINK | {"channel": TAPS}], ids=str)
def test_the_mean_of_predict_is_assess(changes):
    design, frames = short(**changes), 6000
    rates = evo.predict(design, *channels(design, 4, frames, np.random.default_rng(0)))
    expected = evo.assess(design, 4, per_layer=True).filter(like="fer_layer").to_numpy()[0]
    assert (abs(rates.mean(axis=0) - expected) < SIGMAS * rates.std(axis=0) / np.sqrt(frames)).all()


def test_one_channels_rate_is_what_the_receiver_gives_on_it():
    design, rng, gains = short(tx_antennas=1, powers=[1]), np.random.default_rng(0), np.full((1500, 1, 1, 1), 0.6j)
    bits = rng.integers(2, size=(1500, 1, 512))
    result = evo.receive(design, heard(evo.transmit(design, bits), gains, 0.5, rng), gains, 0.5)
    assert_rate((result.bits != bits).any(axis=2).sum(), 1500, evo.predict(design, gains[:1], 0.5)[0, 0])


def test_a_band_rougher_than_the_designs_is_not_undersampled():
    design = short(tx_antennas=1, powers=[1], channel={"taps": [1, 1], "subcarriers": 96})
    gains = (np.arange(96) % 8 == 4).reshape(1, 96, 1, 1) * 1.0  # All that the design's own sample would look at.
    assert evo.predict(design, gains, 1e-3)[0, 0] == 1


GOOD = {"y": np.ones((3, 66, 1)), "gains": np.ones((3, 1, 2)), "noise_variance": 1.0}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"y": np.ones((3, 65, 1))}, r"y: .*\(3, 66, 1\)"),
        ({"y": np.full((3, 66, 1), np.nan)}, r"y: the value at \(0, 0, 0\)"),
        ({"gains": np.ones((3, 2, 1))}, r"gains: .*\(frames, 1, 2\)"),
        ({"gains": np.full((3, 1, 2), np.inf)}, "gains: .*inf"),
        ({"gains": "strong"}, "gains: give numbers"),
        ({"noise_variance": 0}, "must be positive"),
        ({"noise_variance": [1, -1, 1]}, "must be positive"),
        ({"noise_variance": [1, 1]}, "each of the 3 frames"),
        ({"noise_variance": 1j}, "real numbers"),
        ({"ideal_crc": np.zeros((3, 2, 40))}, "leave it out"),
    ],
)
def test_bad_arrays_are_named(changes, message):
    with pytest.raises(evo.InputError, match=message):
        evo.receive(tiny(), **GOOD | changes)


def test_what_cannot_be_done_is_named():
    with pytest.raises(evo.InputError, match="ideal_crc: missing"):
        evo.receive(tiny(receiver="hard-sic"), **GOOD)
    with pytest.raises(evo.InputError, match="0 or 1"):
        evo.transmit(tiny(), -np.ones((3, 2, 40)))
    with pytest.raises(evo.InputError, match="'alamouti' can only be simulated"):
        evo.transmit(evo.Design(scheme="alamouti"), [])


def test_no_frames_give_empty_results():
    assert evo.transmit(tiny(), np.zeros((0, 2, 40))).shape == (0, 66, 2)
    assert evo.receive(tiny(), np.zeros((0, 66, 1)), np.zeros((0, 1, 2)), 1).bits.shape == (0, 2, 40)
    assert evo.predict(short(), np.zeros((0, 1, 4)), 1).shape == (0, 2)


def test_the_signature_of_design_shows_every_key_of_idm():
    assert set(scheme_of(tiny()).key_names()) <= set(inspect.signature(evo.Design).parameters)


@pytest.mark.filterwarnings("error")
def test_single_precision_is_taken_and_zero_noise_is_not():
    design, gains = evo.Design(tx_antennas=2, code={"info_bits": 512}), np.full((1, 1, 2), 0.5 + 0.25j, np.complex64)
    assert evo.predict(design, gains, np.float32(0.75)) == pytest.approx(
        evo.predict(design, gains.astype(complex), 0.75)
    )
    with pytest.raises(evo.InputError, match="noise_variance: must be positive"):
        evo.predict(design, gains, np.float32(0))


def test_a_tensor_with_gradients_is_named():
    class Tensor:
        requires_grad = True

        def __array__(self, *arguments, **options):
            raise RuntimeError("Can't call numpy() on Tensor that requires grad.")

    design = evo.Design(tx_antennas=2, code={"info_bits": 512})
    calls = {
        "gains": lambda: evo.predict(design, Tensor(), 1.0),
        "noise_variance": lambda: evo.predict(design, np.ones((1, 1, 2)), Tensor()),
        "powers": lambda: design.replace(powers=Tensor()),
        "ebn0_db": lambda: evo.assess(design, Tensor()),
    }
    for name, call in calls.items():
        with pytest.raises(evo.InputError, match=f"{name}.detach"):
            call()
