"""The bounds against the link, and the paper's against its equations."""

import numpy as np
import pytest
from designs import example, short
from scipy.stats import gamma as gamma_law

import evo

pytestmark = pytest.mark.filterwarnings("ignore::evo.AccuracyWarning")


@pytest.mark.parametrize(
    ("design", "ebn0_db"),
    [
        (short(powers=[0.1737, 0.2983, 0.528]), 10),
        (short(tx_antennas=2, powers=[1], iterations=1), 13),
        (short(tx_antennas=1, powers=[0.6, 0.4], channel="awgn"), 2.2),
        (short(tx_antennas=2, powers=[1], channel="awgn", code="nr-ldpc"), 1.4),
        (short(tx_antennas=1, powers=[1, 2], spreading=4, code={"family": "uncoded", "info_bits": 40}), 15),
    ],
    ids=["published", "one iteration", "awgn", "copies that interfere", "uncoded"],
)
def test_the_bound_lies_above_the_link(design, ebn0_db):
    curve, link = evo.assess(design, ebn0_db), evo.simulate(design, ebn0_db, precision=0.2, progress=False)
    for metric in ("fer", "sfer"):
        assert link[f"{metric}_high"][0] < curve[f"{metric}_bound"][0] < 5 * link[metric][0]
    assert curve.attrs["summary"]["why_no_bound"] is None


def test_there_is_none_on_a_floor_that_the_model_cannot_place():
    """The link's FER is 0.038 here."""
    with pytest.warns(evo.AccuracyWarning, match="no bound from Eb/N0 = 25 dB.*cannot place that floor"):
        curve = evo.assess(short(powers=[1, 1, 1], code={"info_bits": 1024}), [0, 25])
    assert curve.sfer_bound.isna().tolist() == curve.fer_bound.isna().tolist() == [False, True]
    assert np.isnan(curve.attrs["summary"]["fer_bound_ebn0_db"])


def test_a_long_curve_has_a_bound_wherever_a_short_one_does():
    design, points = short(tx_antennas=1, powers=[1], channel="awgn"), np.linspace(-2, 60, 900)
    long, few = evo.assess(design, points), evo.assess(design, points[40:90])
    assert 0 < few.fer_bound.isna().sum() < len(few)
    assert long.fer_bound[40:90].isna().tolist() == few.fer_bound.isna().tolist()


def test_there_is_none_on_the_tail_of_g_or_without_the_frames_spread(tmp_path):
    design = short(tx_antennas=1, powers=[1], channel="awgn")
    curve = evo.assess(design, [1, 5])
    assert curve.fer_bound.isna().tolist() == [False, True]
    assert "unmeasured tail" in curve.attrs["summary"]["why_no_bound"]
    evo.TransferTable.of(design.code).data[["gamma_db", "f", "g"]].to_csv(path := tmp_path / "t.csv", index=False)
    assert "only f and g" in evo.assess(design, 1, table=path).attrs["summary"]["why_no_bound"]
    assert evo.assess(design, 1, table=path, model="mean").fer_bound[0] > 0


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"rx_antennas": 2}, "receive antennas"),
        ({"modulation": "bpsk"}, "other than QPSK"),
        ({"scheme": "idm-superposition"}, "superposition"),
    ],
)
def test_a_link_that_the_paper_does_not_cover_has_none(changes, cause):
    curve = evo.assess(short(**changes), 10)
    assert "fer_bound" not in curve
    assert cause in curve.attrs["summary"]["why_no_bound"]
    with pytest.raises(evo.InputError, match=f"paper_bound: .*{cause}"):
        evo.assess(short(**changes), 10, paper_bound=True)


@pytest.mark.parametrize("changes", [{}, {"iterations": 4}, {"receiver": "linear"}, {"feedback": "decoder"}], ids=str)
def test_the_papers_bound_is_its_equations_whatever_the_receiver(changes):
    design, ebn0_db = short(tx_antennas=3, powers=[1, 2], **changes), 8
    table, antennas = evo.TransferTable.of(design.code), design.tx_antennas
    gain = gamma_law(antennas).ppf((np.arange(8000) + 0.5) / 8000)
    p = np.array([[1 / 3], [2 / 3]])
    noise = antennas / (design.rate * 10 ** (ebn0_db / 10))
    f = np.ones((2, len(gain)))
    for _ in range(design.iterations):
        gamma_db = 10 * np.log10(gain * p / (gain * (p * f).sum(axis=0) - gain * p * f / antennas + noise))
        f = np.array([table.f(each) for each in gamma_db])
    g = table.g(gamma_db)
    curve = evo.assess(design, ebn0_db, paper_bound=True)
    assert curve.fer_paper_bound[0] == pytest.approx(g.mean(), rel=0.02)
    assert curve.sfer_paper_bound[0] == pytest.approx(1 - (1 - g).prod(axis=0).mean(), rel=0.02)


def test_the_papers_fig_3_does_not_reproduce_as_printed():
    two, four = (evo.assess(example(name), 18, paper_bound=True) for name in ("2x1-r4", "4x1-r4"))
    assert (two.fer_paper_bound[0], four.fer_paper_bound[0]) == pytest.approx((0.024, 1), rel=0.03)
    at_target = evo.assess(example("2x1-r4"), two.attrs["summary"]["fer_paper_bound_ebn0_db"], paper_bound=True)
    assert at_target.fer_paper_bound[0] == pytest.approx(0.01, rel=0.01)
    assert "FER, the paper's bound" in [line.get_label() for line in evo.plot(two).lines]
