"""Stacks of gains: how they are read, and what is refused."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import evo
from evo._design import scheme_of
from evo._laws.law import complex_normal
from evo.channels import Measured

GAINS = 0.1 * complex_normal(np.random.default_rng(0), 30, 2, 3)
PARTS = np.stack([GAINS.real, GAINS.imag], axis=-1)


def design(channel, **changes):
    return evo.Design(**{"tx_antennas": 3, "rx_antennas": 2, "channel": channel} | changes)


def stack(channel, **changes):
    return scheme_of(design(channel, **changes)).law.gains


WRITERS = {
    "a.npy": (lambda path: np.save(path, GAINS), {}),
    "a.npz": (lambda path: np.savez(path, other=[1], h=GAINS), {"variable": "h"}),
    "a.mat": (lambda path: savemat(path, {"H": GAINS.transpose(1, 2, 0)}), {"axes": "rx, tx, draws"}),
    "numpy.csv": (lambda path: np.savetxt(path, GAINS.reshape(30, 6), delimiter=","), {"axes": "draws, rx, tx"}),
    "pandas.csv": (lambda path: pd.DataFrame(GAINS.reshape(30, 6)).to_csv(path), {"axes": "draws, rx, tx"}),
    "parts.csv": (
        lambda path: np.savetxt(path, PARTS.transpose(0, 3, 2, 1).reshape(30, 12), delimiter=";"),
        {"axes": ["draws", "parts", "tx", "rx"]},
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_gains(name, tmp_path):
    write, settings = WRITERS[name]
    write(tmp_path / name)
    channel = Measured(path=tmp_path / name, **settings)
    power = (abs(GAINS) ** 2).mean()
    assert channel.mean_gain_db == pytest.approx(10 * np.log10(power))
    assert stack(channel)[:, 0] == pytest.approx(GAINS / power**0.5)
    assert stack(channel.replace(normalize=False))[:, 0] == pytest.approx(GAINS)


@pytest.mark.parametrize(
    ("shape", "users", "read_as"),
    [
        ((30,), 2, (30, 1, 1, 1)),
        ((30, 1), 2, (30, 1, 1, 1)),
        ((30, 3), 3, (30, 1, 1, 3)),
        ((30, 2, 1, 1), 2, (30, 2, 1, 1)),
    ],
)
def test_a_stack_has_one_users_antennas_or_everyones(shape, users, read_as):
    law = scheme_of(evo.Design(users=users, channel=Measured(gains=np.resize(GAINS, shape), normalize=False))).law
    assert law.gains.shape == read_as
    drawn = law.draw(np.random.default_rng(0), 3000)[:, 0, 0]
    assert len(np.unique(drawn, axis=0)) == 30 if read_as[-1] == users else len(np.unique(drawn, axis=0)) > 800


@pytest.mark.parametrize(
    ("gains", "antennas", "message"),
    [
        (GAINS.reshape(30, 6), {}, "read two ways"),
        (np.resize(GAINS, (2, 3, 2, 3)), {}, "read two ways"),
        (PARTS[:, :, :2], {"tx_antennas": 2}, 'two ways.*"draws, rx, tx, parts"'),
        (PARTS[:, 0, 0], {"tx_antennas": 1, "rx_antennas": 1, "users": 2}, 'two ways.*"draws, rx, tx, parts"'),
        (GAINS.swapaxes(1, 2), {}, r"\(30, 3, 2\), but this design needs \(draws, 2, 3\)"),
        (20 * np.log10(abs(GAINS)), {}, "as if in dB"),
        (np.where(np.arange(30)[:, None, None] == 7, np.nan, GAINS), {}, r"at \(7, 0, 0\)"),
        (np.ma.masked_array(GAINS, GAINS.real > 0.1), {}, "masked"),
        (0 * GAINS, {}, "all zero"),
        ("gains.npy", {}, "as `path`"),
    ],
)
def test_doubtful_gains_are_refused(gains, antennas, message):
    with pytest.raises(evo.InputError, match=message):
        design(Measured(gains=gains), **antennas)


def test_nothing_is_unpickled(tmp_path):
    np.save(tmp_path / "a.npy", GAINS.astype(object), allow_pickle=True)
    with pytest.raises(evo.InputError, match="path: "):
        Measured(path=tmp_path / "a.npy")


def test_a_design_keeps_its_gains_and_is_known_by_them(tmp_path):
    gains = GAINS.copy()
    original = design(Measured(gains=gains))
    gains[0] *= 2
    original.save(tmp_path / "d.toml")
    loaded = evo.Design.load(tmp_path / "d.toml")
    loaded.channel.path.unlink()
    assert original == loaded == pickle.loads(pickle.dumps(loaded)) != design(Measured(gains=gains))
    assert stack(pickle.loads(pickle.dumps(loaded)).channel) == pytest.approx(stack(Measured(gains=GAINS)))
