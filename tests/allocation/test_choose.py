"""Exploring codes: the sketches, the LDPC degrees, the limits and the price."""

from functools import partial

import numpy as np
import pytest
from designs import example

import evo
from evo._allocation import candidates
from evo._allocation.candidates import Candidate, CodeShape, Requirements, decoding_work
from evo._allocation.degrees import designed_degrees
from evo._allocation.descent import descend
from evo._allocation.objective import Cost
from evo._design import scheme_of
from evo._tables.lookup.sketch import sketch
from evo.codes import Ldpc, Turbo, TurboHadamard

pytestmark = pytest.mark.filterwarnings("ignore::evo.AccuracyWarning")


def required(design, **settings):
    return evo.assess(design, 0, **settings).attrs["summary"]["fer_ebn0_db"]


@pytest.mark.parametrize(("limit", "expected"), [(9, [1, -0.5]), (0, [0.75, -0.75])])
def test_descent_finds_the_least_of_a_bowl_within_a_limit(limit, expected):
    def cost(point, _):
        return Cost(float(((point - [1, -0.5]) ** 2).sum()), limit - point.sum())

    assert descend(cost, np.zeros(2), 0.2 * np.eye(2), 8) == pytest.approx(expected, abs=0.03)


def test_a_sketch_predicts_nearly_what_the_calibration_does():
    design = example("4x1-r2")
    rough = sketch(Turbo(info_bits=2048), design.code)
    assert required(design, table=rough) == pytest.approx(required(design), abs=0.1)


def test_degrees_for_interference_win_there_and_lose_in_noise():
    def needed(load, **link):
        short = Ldpc(info_bits=1024, degrees=designed_degrees(1 / 2, load))
        design = evo.Design(**link, code=short.replace(info_bits=8192))
        return evo.optimize(design, table=sketch(short, design.code), progress=False).ebn0_db

    assert needed(1, tx_antennas=4, layers=4) < needed(0, tx_antennas=4, layers=4) - 0.5
    assert needed(1, tx_antennas=1) > needed(0, tx_antennas=1)
    assert sum(designed_degrees(1 / 2, 1).values()) == pytest.approx(1, abs=0.003)


def test_explored_and_mixed_designs_meet_the_requirements():
    requirements = Requirements(scheme_of(evo.Design(tx_antennas=2)), rate=2, max_work=10_000, max_bits=8000)
    shapes = [
        CodeShape(partial(TurboHadamard, order=order, repeat_data=False), rate)
        for order, rate in ((4, 1 / 10), (3, 1 / 6))
    ]
    mixed = list(requirements.mixed(*(Candidate(requirements.base, (shape,)) for shape in shapes)))
    assert [len(each.idm.transmitter.codes) for each in mixed] == [2]
    for idm, _ in mixed:
        assert idm.rate == pytest.approx(2, rel=0.005)
        assert 7900 < idm.info_bits <= 8000
        assert decoding_work(idm) <= 10_000 < decoding_work(idm.replace(iterations=idm.iterations + 1))


def test_work_counts_branches_and_copies():
    # Two trellises of 8 states, with two coded bits in a step, and 12 copies to estimate.
    assert decoding_work(scheme_of(example("4x1-r4"))) == pytest.approx(40 * (2 * (6 * 8 + 12) + 12 * 16), rel=0.002)
    with pytest.raises(evo.InputError, match="max_work"):
        evo.choose_code(2, tx_antennas=4, codes=[example("codes/measured-table").code], max_work=1e5)


def test_exploring_calibrates_only_a_finalist(monkeypatch):
    shapes = [CodeShape(Turbo, 1 / 3), CodeShape(partial(Turbo, puncture=("11", "10", "01")), 1 / 2)]
    monkeypatch.setattr(candidates, "_shapes", lambda: shapes)
    used = []
    of_code = evo._tables.lookup.table._usual_table
    monkeypatch.setattr(evo._tables.lookup.table, "_usual_table", lambda ask: used.append(ask.code) or of_code(ask))
    ranking = evo.choose_code(2, tx_antennas=1, codes=[], explore=True, max_bits=3072, progress=False)
    assert set(used) == {ranking.design[0].code} == {Turbo(info_bits=1024)}
    assert list(ranking.stage) == ["finalist"] + ["screened"] * (len(ranking) - 1)
    assert len(ranking) > 1
    assert (ranking.bits <= 3072).all()
    assert ranking.ebn0_db[0] == pytest.approx(required(ranking.design[0]), abs=1e-3)
    ax = evo.plot(ranking)
    assert sorted(ax.collections[0].get_offsets()[:, 0]) == sorted(ranking.work)


def test_exploring_counts_pilots_in_the_rate_and_keeps_a_given_spreading(monkeypatch):
    monkeypatch.setattr(candidates, "_shapes", lambda: [CodeShape(Turbo, 1 / 3)])
    requirements = Requirements(scheme_of(evo.Design(tx_antennas=1)), 2 / 3, np.inf, 4096)
    assert [{each.idm.spreading for each in requirements.explored(may)} for may in (True, False)] == [{1, 2, 4}, {1}]
    with pytest.raises(evo.InputError, match="pilots"):
        evo.choose_code(2 / 3, tx_antennas=2, pilots=64, codes=[], explore=True, max_bits=1024)


def test_modulations_are_chosen_among_only_if_named():
    link = {"tx_antennas": 1, "codes": [{"info_bits": 512}]}
    ranking = evo.choose_code(4 / 3, modulations=["QPSK", "16-QAM"], **link)
    assert set(zip(ranking.modulation, ranking.layers, strict=True)) == {("qpsk", 2), ("16qam", 1)}
    assert ranking.ebn0_db.tolist() == pytest.approx([required(each) for each in ranking.design], abs=1e-3)
    assert list(evo.choose_code(4 / 3, **link).modulation) == ["qpsk"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"modulation": "16qam", "modulations": ["qpsk"]}, "modulations"),
        ({"modulation": ["qpsk", "16qam"]}, "modulation: the layers"),
        ({"redundancy_versions": [0, 2], "explore": True}, "redundancy_versions"),
        ({"redundancy_versions": [0, 2], "codes": [Turbo()]}, "no NR code"),
        ({"metric": "throughput"}, "ranked by an error rate"),
    ],
)
def test_what_cannot_be_chosen_for_is_named(settings, message):
    with pytest.raises(evo.InputError, match=message):
        evo.choose_code(4 / 3, tx_antennas=1, **settings)


def test_candidates_count_turns_and_keep_a_transport_blocks_modulation(monkeypatch):
    monkeypatch.setattr(candidates, "_shapes", lambda: [CodeShape(Turbo, 1 / 3)])
    turns = Requirements(scheme_of(evo.Design(users=2, access="orthogonal")), 4 / 3, np.inf, 8192)
    assert [each.idm.layers for each in turns.explored(may_spread=False)] == [4]
    alone = evo.Design(tx_antennas=1, code={"family": "nr-transport-block", "mcs": 12, "prbs": 4})
    listed = Requirements(scheme_of(evo.Design(tx_antennas=1)), alone.rate, np.inf, None).listed([alone.code])
    assert [each.idm.modulation for each in listed] == ["16qam"]
