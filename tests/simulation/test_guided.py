"""Guided simulation against closed forms, with guides that are right, shifted and useless."""

from contextlib import contextmanager

import numpy as np
import pytest
from designs import SAMPLES, short, tiny
from pandas.testing import assert_frame_equal
from scipy.integrate import quad
from scipy.special import log_ndtr
from scipy.stats import gamma, ncx2

import evo
from evo._design import scheme_of
from evo._laws.tilted import tilts_of
from evo._simulation import guide, methods, steering
from evo._simulation.pool import inclusion_chances, systematic_sample

pytestmark = pytest.mark.filterwarnings("ignore::evo.AccuracyWarning")

BITS = 16
GUIDED = {"method": "guided", "workers": 1, "progress": False}


def uncoded(blocks=2, **channel):
    channel |= {"blocks": blocks}
    return evo.Design(scheme="alamouti", tx_antennas=1, rx_antennas=2, modulation="bpsk", symbols=BITS, channel=channel)


def exact_fer(ebn0_db, blocks=2, k_factor=0):
    scale = 10 ** (ebn0_db / 10)
    law = ncx2(4, 4 * k_factor, scale=scale / (2 + 2 * k_factor)) if k_factor else gamma(2, scale=scale)
    lost = quad(lambda rho: -np.expm1(BITS / blocks * log_ndtr(np.sqrt(2 * rho))) * law.pdf(rho), 0, 60, epsabs=0)[0]
    return 1 - (1 - lost) ** blocks


@contextmanager
def guided_by(change):
    """`change` turns the gains into those that the guide takes them for."""
    honest = guide.guide_of
    steering.survey_of.cache_clear()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(guide, "guide_of", lambda *point: lambda gains, noise: honest(*point)(change(gains), noise))
        yield
    steering.survey_of.cache_clear()


def assert_unbiased_and_covered(runs, truth, least_cover=0.95):
    misses, count = sum(not run.fer_low[0] <= truth <= run.fer_high[0] for run in runs), len(runs)
    assert misses <= (1 - least_cover) * count + 3 * np.sqrt(least_cover * (1 - least_cover) * count)
    rates = np.array([run.fer[0] for run in runs])
    assert abs(rates.mean() - truth) < 4 * rates.std() / np.sqrt(count) < 0.25 * truth


def assert_agree(one, other, columns=("fer", "sfer", "ber")):
    """Within four deviations, which is the width of the two intervals."""
    for name in columns:
        widths = [curve[f"{name}_high"] - curve[f"{name}_low"] for curve in (one, other)]
        assert (abs(one[name] - other[name]) < np.hypot(*widths)).all()


@pytest.mark.parametrize(
    ("ebn0_db", "change"),
    [(28, lambda g: g), (28, lambda g: 1.26 * g), (28, lambda g: g / 1.26), (8, lambda g: 1 / g)],
    ids=["right", "2 dB too hopeful", "2 dB too wary", "upside down"],
)
def test_any_guide_gives_the_closed_form(ebn0_db, change):
    with guided_by(change):
        runs = [evo.simulate(uncoded(), ebn0_db, max_frames=2048, seed=seed, **GUIDED) for seed in range(24)]
    assert_unbiased_and_covered(runs, exact_fer(ebn0_db))


@pytest.mark.slow
@pytest.mark.parametrize("shift_db", [0, -2, 2])
@pytest.mark.parametrize("ebn0_db", [12, 28], ids=["1e-2", "1e-5"])
def test_intervals_cover_the_closed_form_when_the_precision_stops_the_run(ebn0_db, shift_db):
    design = uncoded()
    with guided_by(lambda gains: gains * 10 ** (shift_db / 20)):
        runs = [evo.simulate(design, ebn0_db, precision=0.15, seed=seed, **GUIDED) for seed in range(200)]
    assert_unbiased_and_covered(runs, exact_fer(ebn0_db))


def test_a_line_of_sight_is_tilted_rightly():
    row = evo.simulate(uncoded(1, fading="rician", k_factor=5), 16, precision=0.1, **GUIDED).iloc[0]
    assert row.stop == "precision"
    assert abs(row.fer - exact_fer(16, 1, 5)) < row.fer_high - row.fer_low


def test_a_stack_is_tilted_rightly():
    gains = np.random.default_rng(0).normal(size=(5000, 1, 1, 2)).view(complex)[..., 0]
    design = uncoded(1).replace(rx_antennas=1, channel=evo.channels.Measured(gains=gains, normalize=False))
    truth = -np.expm1(BITS * log_ndtr(np.sqrt(2 * 300 * abs(gains) ** 2))).mean()
    row = evo.simulate(design, 10 * np.log10(300), precision=0.08, **GUIDED).iloc[0]
    assert (row.stop, row.super_frames < 10_000) == ("precision", True)
    assert abs(row.fer - truth) < row.fer_high - row.fer_low


@pytest.mark.parametrize(
    "channel",
    [
        {"fading": "rician", "k_factor": 2, "taps": [2, 1], "subcarriers": 4},
        {"fading": "correlated", "tx_correlation": [[1, "0.5+0.6j"], ["0.5-0.6j", 1]], "blocks": 2},
        {"fading": "relay", "active_probability": 0.6},
    ],
    ids=lambda channel: channel["fading"],
)
def test_weighted_draws_have_the_moments_of_the_law(channel):
    law, rng, count = scheme_of(tiny(users=2, tx_antennas=2, channel=channel)).law, np.random.default_rng(1), 40_000
    tilts = tilts_of(law, sources_alone=True)
    mixture = np.r_[0.3, np.full(len(tilts) - 1, 0.7 / (len(tilts) - 1))]
    drawn = tilts.draw(rng, rng.choice(len(tilts), count, p=mixture))

    def features(gains):
        flat = gains.reshape(count, -1)
        return np.c_[np.ones(count), flat, flat * flat[:, :1].conj(), abs(flat) < 0.3].view(float)

    weighted = features(drawn.gains(np.arange(count))) / (np.exp(drawn.log_ratios) @ mixture)[:, None]
    plain = features(law.draw(rng, count))
    error = np.hypot(weighted.std(axis=0), plain.std(axis=0)) / np.sqrt(count)
    assert (abs(weighted.mean(axis=0) - plain.mean(axis=0)) <= 4.5 * error + 1e-12).all()


def test_each_candidate_is_taken_with_its_stated_chance():
    rng, trials = np.random.default_rng(2), 4000
    chances = inclusion_chances(rng.lognormal(sigma=2, size=40), 12)
    assert (chances.sum(), chances.max()) == (pytest.approx(12), 1)
    samples = np.array([systematic_sample(chances, rng) for _ in range(trials)])
    assert (np.diff(samples) > 0).all()
    taken = np.bincount(samples.ravel(), minlength=40) / trials
    assert (abs(taken - chances) <= 4 * np.sqrt(chances * (1 - chances) / trials) + 1e-9).all()


CASES = {
    "users and pilots": {"users": 2, "tx_antennas": 1, "pilots": 2, "path_gains_db": [0, -4]},
    "decoding relays": {"tx_antennas": 2, "powers": [1], "channel": {"fading": "relay", "hop_gain_db": 0}},
    "another estimator": {"tx_antennas": 2, "estimator": "per-dimension"},
    "no fading": {"tx_antennas": 1, "powers": [1], "channel": {"fading": "fixed", "gains": [0.38]}},
}


@pytest.mark.parametrize("frames", [1024, pytest.param(40_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", CASES)
def test_it_agrees_with_plain_sampling(name, frames):
    design, rules = short(iterations=8, **CASES[name]), {"per_layer": True, "workers": 1}
    guided = evo.simulate(design, 9, max_frames=frames // 2, method="guided", **rules)
    plain = evo.simulate(design, 9, max_frames=frames, method="plain", **rules)
    assert plain.super_frame_errors[0] > 30
    assert_agree(guided, plain)
    for column in guided.filter(regex="^fer_(user|layer)"):
        assert guided[column][0] == pytest.approx(plain[column][0], abs=6 * np.sqrt(plain[column][0] / frames))


def test_rates_stay_within_one_and_no_errors_leave_an_upper_limit():
    hopeless, safe = (row for _, row in evo.simulate(uncoded(), [-40, 280], max_frames=512, **GUIDED).iterrows())
    assert (hopeless.fer, hopeless.fer_high, hopeless.throughput) == pytest.approx((1, 1, 0))
    assert (safe.fer, safe.fer_low) == (0, 0)
    assert 3 / 512 <= safe.unseen_floor <= safe.fer_high < 0.05


def test_a_floor_that_the_guide_cannot_see_is_found(monkeypatch):
    """The link loses one frame in 200 on any channel, which is ten times what fading does."""
    scheme, honest = type(scheme_of(uncoded())), type(scheme_of(uncoded())).bit_errors
    monkeypatch.setattr(scheme, "bit_errors", lambda s, g, rng: honest(s, g, rng) + (rng.random((len(g), 1)) < 0.005))
    row = evo.simulate(uncoded(), 19, precision=0.2, **GUIDED).iloc[0]
    assert abs(row.fer - 0.005 - exact_fer(19)) < row.fer_high - row.fer_low
    assert row.unseen_floor < 6 / row.super_frames  # Most frames have moved to the channels that looked safe.


def test_saved_counts_outlive_a_change_of_the_guide(tmp_path):
    design, rules = uncoded(), GUIDED | {"resume": tmp_path / "counts.jsonl"}
    first = evo.simulate(design, 20, max_frames=2048, **rules)
    with guided_by(lambda gains: 1.5 * gains):
        assert_frame_equal(evo.simulate(design, 20, max_frames=2048, **rules), first)
        row = evo.simulate(design, 20, max_frames=16_384, **rules).iloc[0]
    assert abs(row.fer - exact_fer(20)) < row.fer_high - row.fer_low < 0.6 * (first.fer_high - first.fer_low)[0]


def test_the_sample_of_format_1_resumes(tmp_path):
    (path := tmp_path / "counts.jsonl").write_bytes(saved := (SAMPLES / "counts-guided-v1.jsonl").read_bytes())
    row = evo.simulate(uncoded(), 20, max_frames=1024, resume=path, **GUIDED).iloc[0]
    assert (path.read_bytes(), row.super_frames) == (saved, 1024)
    assert abs(row.fer - exact_fer(20)) < row.fer_high - row.fer_low < row.fer


def test_workers_and_a_cut_file_do_not_change_the_counts(tmp_path):
    design, path = short(users=2, tx_antennas=1, pilots=2, iterations=4), tmp_path / "counts.jsonl"
    rules = {"ebn0_db": [15, 30], "max_frames": 512, "method": "guided"}
    unbroken = evo.simulate(design, **rules, workers=1, resume=path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    assert_frame_equal(evo.simulate(design, **rules, workers=3, resume=path), unbroken, check_exact=True)


def test_runs_with_other_seeds_add_up(tmp_path):
    paths = [tmp_path / name for name in ("1", "2", "all")]
    parts = [evo.simulate(uncoded(), 20, max_frames=1024, seed=s, resume=paths[s], **GUIDED) for s in (0, 1)]
    evo.merge_counts(paths[:2], paths[2])
    whole = evo.simulate(uncoded(), 20, max_frames=2048, resume=paths[2], **GUIDED)
    assert whole.fer[0] == pytest.approx((parts[0].fer[0] + parts[1].fer[0]) / 2, rel=1e-3)
    assert whole.super_frame_errors[0] == parts[0].super_frame_errors[0] + parts[1].super_frame_errors[0]


def method_of(design, ebn0_db, **rules):
    return evo.simulate(design, ebn0_db, precision=0.3, workers=1, **rules).method[0]


def test_auto_guides_where_errors_are_rare():
    assert [method_of(uncoded(), point) for point in (0, 25)] == ["plain", "guided"]
    assert [method_of(uncoded(1), point) for point in (5, 25)] == ["stratified", "stratified"]
    assert method_of(uncoded(), 25, max_frames=500) == "plain"


def test_auto_counts_a_missing_table(monkeypatch):
    design, rules = short(tx_antennas=1, powers=[1], channel={"blocks": 2}), {"max_frames": 2048}
    assert method_of(design, 30, **rules) == "guided"
    monkeypatch.setattr(methods, "codes_without_a_table", lambda _: [design.code])
    assert method_of(design, 30, **rules) == "plain"


def test_auto_goes_on_with_the_counts_that_a_file_has(tmp_path):
    plain, guided = tmp_path / "plain", tmp_path / "guided"
    method_of(uncoded(), 25, method="plain", max_frames=64, resume=plain)
    method_of(uncoded(), 0, method="guided", resume=guided)
    assert method_of(uncoded(), 25, max_frames=4096, resume=plain) == "plain"
    assert method_of(uncoded(), 0, resume=guided) == "guided"


def test_auto_goes_on_with_plain_counts_where_it_would_stratify(tmp_path):
    method_of(uncoded(1), 5, method="plain", max_frames=64, resume=tmp_path / "plain")
    assert method_of(uncoded(1), 5, resume=tmp_path / "plain") == "plain"


def test_validate_and_the_plot_show_the_unseen_floor():
    found = evo.validate(short(tx_antennas=2, powers=[1]), 25, target=1e-5, precision=0.3, **GUIDED)
    assert found.unseen_floor > 1e-5
    assert f"floor under {found.unseen_floor:.1e}" in str(found)
    assert -0.4 < found.gap_low_db < found.gap_high_db < 0.4
    marks = [line for line in evo.plot(found).lines if line.get_label() == "Largest unseen floor"]
    assert list(marks[0].get_ydata()) == list(found.measured.unseen_floor)
