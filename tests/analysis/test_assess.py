import numpy as np
import pytest
from designs import REFERENCE, example, short
from pandas.testing import assert_frame_equal
from scipy.stats import gamma as gamma_law

import evo
from evo._design import scheme_of
from evo._evolution.decoders import Decoders
from evo._fading.ensemble import Ensemble
from evo._laws.law import directions_of, total_gain
from evo._laws.rays import Rays

pytestmark = pytest.mark.filterwarnings("ignore::evo.AccuracyWarning")


def summary(design, **settings):
    return evo.assess(design, 10, **settings).attrs["summary"]


@pytest.mark.parametrize("name", REFERENCE)
def test_published_designs_match_the_independent_figures(name):
    found, reference = summary(example(name)), REFERENCE[name]
    assert found["outage_ebn0_db"] == pytest.approx(reference["outage"], abs=0.02)
    for column in ("fer", "sfer"):
        assert found[f"{column}_ebn0_db"] == pytest.approx(reference[column], abs=0.1)
        assert 0.05 < found[f"{column}_bound_ebn0_db"] - reference[column] < 0.5
    mean = summary(example(name), model="mean")
    assert mean["fer_ebn0_db"] == pytest.approx(reference["mean"], abs=0.1)
    assert mean["fer_bound_ebn0_db"] == pytest.approx(reference["fer_bound"], abs=0.1)
    assert not found["warnings"]


def test_rule_9_stalls_on_the_papers_own_design():
    with pytest.warns(evo.AccuracyWarning, match="stalls at layer 6"):
        found = summary(example("4x1-r4").replace(feedback="decoder"))
    assert found["stalls"]
    assert found["fer_ebn0_db"] == np.inf


@pytest.mark.parametrize("metric", ["fer", "sfer", "ber"])
def test_warnings_speak_of_the_metric_that_was_asked_for(metric):
    found = summary(short(tx_antennas=2, powers=[3, 1, 1, 1, 1]), metric=metric)
    assert f" {metric.upper()} of " in found["warnings"][0]
    assert (found["metric"], "ber_ebn0_db" in found) == (metric, metric == "ber")


def test_the_cliff_and_the_unmeasured_tail_are_warned_about():
    with pytest.warns(evo.AccuracyWarning, match="near a cliff"):
        evo.assess(example("cliff-4x1"))
    with pytest.warns(evo.AccuracyWarning, match="unmeasured tail"):
        curve = evo.assess(short(channel="awgn"), [12, 300])
    assert (curve.fer > 0).all()


@pytest.mark.parametrize("model", ["mean", "finite"])
def test_one_stream_in_fading_is_the_integral_of_g(model):
    design = short(tx_antennas=1, rx_antennas=2, powers=[1])
    table, gain = evo.TransferTable.of(design.code), gamma_law(2).ppf((np.arange(200_000) + 0.5) / 200_000)
    for point, predicted in evo.assess(design, [0, 6, 12], model=model)[["ebn0_db", "fer"]].to_numpy():
        assert predicted == pytest.approx(
            table.g(scheme_of(design).snr_db(point) + 10 * np.log10(gain)).mean(), rel=0.025
        )


@pytest.mark.parametrize(
    "channel",
    [
        {},
        {"fading": "rician", "k_factor": 3},
        {"fading": "correlated", "tx_correlation": 0.9},
        {"fading": "relay", "active_probability": 0.7},
        {"fading": "relay", "active_probability": 0.9, "taps": [10, 1, 0.1], "subcarriers": 8},
    ],
    ids=str,
)
@pytest.mark.parametrize("rx", [1, 2])
def test_the_average_over_rays_matches_plain_draws(channel, rx):
    design, draws, ebn0_db = short(channel=channel, rx_antennas=rx), 40_000, 9 - 5 * rx
    gains = scheme_of(design).law.draw(np.random.default_rng(0), draws) + 1e-9
    idm = scheme_of(design)
    ensemble = Ensemble(
        idm.system, Decoders.of(idm.system, name="mean"), Rays.of(directions_of(gains), None), np.zeros((draws, 2))
    )
    rho_db = 10 * np.log10(scheme_of(design).rho_per_gain(ebn0_db) * total_gain(gains))
    errors = ensemble.evolve(np.arange(draws), rho_db).score("fer")
    predicted = evo.assess(design, ebn0_db, model="mean").fer[0]
    assert predicted == pytest.approx(errors.mean(), abs=4 * errors.std() / np.sqrt(draws) + 0.02 * predicted)


@pytest.mark.parametrize("seed", range(8))
def test_what_must_hold_for_any_design(seed):
    rng = np.random.default_rng(seed)
    powers = 10 ** np.cumsum(rng.uniform(0.1, 0.5, rng.integers(1, 5)))
    design = short(
        tx_antennas=int(rng.integers(1, 7)),
        rx_antennas=int(rng.integers(1, 3)),
        powers=powers,
        feedback=str(rng.choice(["full", "decoder"])),
        scheme="idm-superposition" if seed == 0 else "idm-repetition",
    )
    points = np.r_[-100, np.arange(-5, 30), 300]
    curve = evo.assess(design, points, per_layer=True)
    assert_frame_equal(
        evo.assess(design.replace(powers=7.3 * rng.permutation(powers)), points), evo.assess(design, points), rtol=1e-3
    )
    rates = curve.drop(columns=["ebn0_db", "snr_db", "throughput", "throughput_share", "tail_share"])
    assert rates.drop(columns=rates.filter(like="bound")).notna().all(axis=None)
    assert not ((rates < 0) | (rates > 1)).any(axis=None)
    assert not (rates.diff() > 1e-6 * rates).any(axis=None)
    assert (curve.sfer >= curve.fer * (1 - 1e-9)).all()
    assert (curve.sfer >= curve.outage * (1 - 1e-9)).all()
    assert curve.filter(like="layer").mean(axis=1).to_numpy() == pytest.approx(curve.fer.to_numpy(), abs=1e-12)
    if "fer_bound" in curve:
        mean = evo.assess(design, points, model="mean")
        assert (mean.fer_bound >= 0.99 * mean.fer).all()
        assert not (curve.fer_bound < curve.fer).any()


def test_a_table_of_only_f_and_g_predicts_as_the_full_one_does(tmp_path):
    design = example("4x1-r4")
    evo.TransferTable.of(design.code).data[["gamma_db", "f", "g"]].to_csv(tmp_path / "t.csv", index=False)
    measured = design.replace(code=evo.codes.Measured(path=tmp_path / "t.csv", info_bits=4096, length=12300))
    for model, allowed_db in (("mean", 0.05), ("finite", 0.2)):
        expected_db = summary(design, model=model)["fer_ebn0_db"]
        assert summary(measured, model=model)["fer_ebn0_db"] == pytest.approx(expected_db, abs=allowed_db)
    with pytest.raises(evo.InputError, match=r"iterations: .* only f and g"):
        summary(measured.replace(iterations=5))
    with pytest.raises(evo.InputError, match="no encoder or decoder"):
        evo.simulate(measured, 10)


def test_a_table_of_only_f_and_g_knows_that_frames_vary():
    design = short(tx_antennas=1, powers=[0.6, 0.4], channel="awgn")
    thin = evo.TransferTable(evo.TransferTable.of(design.code).data[["gamma_db", "f", "g"]], {})
    assert summary(design, table=thin)["fer_ebn0_db"] == pytest.approx(2.48, abs=0.2)  # By plain simulation.


def test_schemes_without_an_analysis_say_so():
    for design in (evo.Design(scheme="alamouti", tx_antennas=2), short(powers=[1], estimator="optimal")):
        with pytest.raises(evo.InputError, match="simulate"):
            evo.assess(design)


def test_interference_from_few_streams_is_warned_about():
    """The link has a floor near 1e-2 here, where three users fade alike."""
    with pytest.warns(evo.AccuracyWarning, match="a few streams"):
        evo.assess(short(users=3, tx_antennas=1, powers=[1, 1, 1]), 20)


@pytest.mark.filterwarnings("ignore::evo.AccuracyWarning")
def test_one_uncoded_bit_follows_the_closed_form():
    ebn0 = 10 ** (np.array([4, 10]) / 10)
    design = evo.Design(tx_antennas=1, modulation="bpsk", code={"family": "uncoded", "info_bits": 1})
    assert list(evo.assess(design, [4, 10]).fer) == pytest.approx((1 - np.sqrt(ebn0 / (1 + ebn0))) / 2, rel=0.1)
