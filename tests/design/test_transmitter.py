"""Users, spreading and codes for each layer: what is sent from where, and the counts that must match."""

import pickle

import numpy as np
import pytest
from designs import FIVE_SEVEN, tiny

import evo
from evo._design import scheme_of

SUPERPOSITION = {"scheme": "idm-superposition"}
CODES = [{"info_bits": 40}, {"info_bits": 100}, {"family": "uncoded", "info_bits": 31}]


def sendings(design, layer):
    """`[stream, coded bit]`: how often it is sent."""
    streams = scheme_of(design).transmitter
    by_stream = streams.sources(layer).bit.reshape(streams.symbols, design.tx_antennas, -1).swapaxes(0, 1)
    length = streams.lengths[layer]
    return np.array([np.bincount(each.ravel(), minlength=length)[:length] for each in by_stream])


def test_every_bit_is_sent_as_often_as_the_design_says():
    rng = np.random.default_rng(0)
    for _ in range(150):
        users, (tx, spreading) = rng.integers(1, 3, rng.integers(1, 4)), rng.integers(1, 6, 2)
        transmitter = rng.choice([{}, SUPERPOSITION, SUPERPOSITION | {"split": "random"}])
        design = evo.Design(
            users=users,
            tx_antennas=tx,
            spreading=spreading,
            powers=rng.random(users.sum()) + 0.1,
            code=list(rng.choice(CODES, users.sum())),
            modulation=rng.choice(["qpsk", "bpsk"]),
            **transmitter,
        )
        streams, longest = scheme_of(design).transmitter, max(code.length for code in design.code)
        for layer, listed in enumerate(np.argsort(design.powers)[::-1]):
            user, length = np.repeat(range(len(users)), users)[listed], design.code[listed].length
            assert list(streams.antenna[layer]) == list(range(user * tx, (user + 1) * tx))
            sent = sendings(design, layer)
            assert ((sent > 0).sum(axis=0) == (1 if transmitter else tx)).all()
            if length == longest and (not transmitter or length % tx == 0):
                assert set(sent[sent > 0]) == {spreading}
            assert max(np.ptp(row[row > 0]) for row in sent) <= 1
            # The frame ends on a whole symbol of every antenna, and sections may differ by a bit.
            assert abs(sent.sum() / (1 if transmitter else tx) - spreading * longest) < 2 * tx * spreading


def test_each_output_of_a_convolutional_code_has_its_antenna():
    design = evo.Design(tx_antennas=2, code=FIVE_SEVEN, **SUPERPOSITION)
    assert (sendings(design, 0) == np.tile(np.eye(2), 602)).all()
    assert sendings(design.replace(split="random"), 0)[0, ::2].mean() == pytest.approx(0.5, abs=0.08)


def test_the_rate_counts_spreading_pilots_and_the_longest_code():
    design = tiny(users=2, spreading=3, pilots=5, code=CODES[:2], channel={"blocks": 2})
    assert design.rate == 140 / (3 * 312 / 2 + 5 * 4 * 2)


def test_layers_follow_users_and_codes_unless_powers_were_chosen():
    assert evo.Design(users=[1, 2]).powers == (1, 1, 1)
    assert evo.Design(users=4).replace(users=6).layers == 6
    assert evo.Design(users=2).replace(code=tuple(CODES[:2] * 2)).layers == 4
    assert evo.Design(users=2, powers=[1, 2]).replace(users=1).powers == (1, 2)


def test_the_new_keys_survive_saving_and_tell_designs_apart(tmp_path):
    base = tiny(**SUPERPOSITION, users=2)
    changes = {"users": 1, "path_gains_db": [0, -3], "spreading": 2, "pilots": 2, "split": "random", "code": CODES[:2]}
    changes |= {"schedule": "parallel", "receiver": "hard-sic", "channel": {"taps": [1, 1], "subcarriers": 4}}
    assert len({base, *(base.replace(**{key: value}) for key, value in changes.items())}) == 1 + len(changes)
    design = base.replace(**changes | {"users": [1, 1]})
    design.save(tmp_path / "d.toml")
    assert design == evo.Design.load(tmp_path / "d.toml") == pickle.loads(pickle.dumps(design))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"users": 3}, r"2 layer\(s\) cannot be dealt equally to 3 users"),
        ({"users": [1, 2]}, "add up to 3, but there are 2 layers"),
        ({"users": [200, 200]}, "users: their layers add up to 400"),
        ({"code": CODES}, "3 codes for 2 layers"),
        ({"code": [{}, {"info_bits": 0}]}, "for layer 2, info_bits"),
        ({"users": 2, "path_gains_db": [0]}, r"has 1 for 2 user"),
        ({"users": 2, "path_gains_db": [0, -120]}, "with path_gains_db, they span"),
        ({"users": 2, "channel": {"fading": "fixed", "gains": [1, 1]}}, "2 for each of the 2 users"),
        ({"split": "random"}, "repetition sends every codeword whole"),
    ],
)
def test_a_mismatch_is_named(settings, message):
    with pytest.raises(evo.InputError, match=message):
        tiny(**settings)


@pytest.mark.parametrize(
    ("target", "message"), [([0.1] * 3, "3 targets for 2 layers"), ([0.1, [0.1]], "give a number")]
)
def test_wrong_targets_are_named(target, message):
    with pytest.raises(evo.InputError, match=message):
        evo.optimize(tiny(), target)
