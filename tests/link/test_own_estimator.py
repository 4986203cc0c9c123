"""A user's own estimator, against the built-in one."""

import pickle
import runpy
import shutil
import types

import numpy as np
import pytest
from designs import ROOT, short, tiny

import evo
from evo._design import scheme_of
from evo._design.corrections import identity_of_counts

pytestmark = pytest.mark.filterwarnings("ignore::evo.AccuracyWarning")

FILE = ROOT / "examples" / "estimators" / "mmse.py"
Mmse = runpy.run_path(str(FILE))["Mmse"]
TAPS = {"taps": [2, 1], "subcarriers": 4}
USERS = {"tx_antennas": 1, "users": 2, "rx_antennas": 2}
LINKS = {
    "repetition": {},
    "parallel": {"rx_antennas": 2, "schedule": "parallel"},
    "sections": {"scheme": "idm-superposition", "rx_antennas": 2},
    "bpsk": USERS | {"modulation": "bpsk"},
    "qam": USERS | {"modulation": ["qpsk", "16qam"]},
    "multipath": USERS | {"channel": TAPS},
    "harq": USERS | {"rounds": 2, "rx_antennas": 1},
    "downlink": USERS | {"direction": "downlink", "powers": [1, 5]},
    "silent antennas": {"channel": {"fading": "relay", "active_probability": 0.6}},
    "hard cancellation": USERS | {"receiver": "hard-sic"},
    "linear": USERS | {"receiver": "linear"},
}


def counts(design, **more):
    return evo.simulate(design, 1, max_frames=96, method="plain", progress=False, **more).iloc[0]


@pytest.mark.parametrize("settings", [*LINKS.values(), USERS | {"pilots": 2}], ids=[*LINKS, "pilots"])
def test_an_mmse_estimator_loses_the_frames_that_ours_does(settings):
    ours, own = counts(tiny(**settings)), counts(tiny(**settings, estimator=Mmse()))
    assert ours.frame_errors > 8
    # The frames are the same. Ours keeps a variance for each axis of a symbol, which decides a few of them.
    assert own.frame_errors == pytest.approx(ours.frame_errors, abs=np.sqrt(ours.frame_errors))


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "16qam"])
def test_without_interference_the_llrs_are_the_same(modulation):
    design, rng = tiny(tx_antennas=1, powers=[1], rx_antennas=2, modulation=modulation), np.random.default_rng(0)
    gains = rng.normal(size=(20, 2, 2)).view(complex)
    y = evo.transmit(design, rng.integers(2, size=(20, 1, 40))) @ gains.mT
    y += 2 * rng.normal(size=(*y.shape[:2], 4)).view(complex)
    ours, own = (
        evo.receive(each.replace(iterations=1), y, gains, 8.0) for each in (design, design.replace(estimator=Mmse()))
    )
    assert own.llr == pytest.approx(ours.llr, abs=0.02)


@pytest.mark.parametrize("name", LINKS)
def test_the_mean_model_gives_it_our_evolution(name):
    design = short(**{"tx_antennas": 2, "iterations": 6} | LINKS[name])
    ours, own = (evo.evolve(each, 3, model="mean") for each in (design, design.replace(estimator=Mmse())))
    assert own.to_numpy() == pytest.approx(ours.to_numpy(), abs=2e-3)


def test_it_is_predicted_in_fading_and_the_uncertainty_covers_what_it_lacks():
    design = short(tx_antennas=2, iterations=10)
    own = design.replace(estimator=Mmse())
    assert evo.assess(own, 8, model="mean").fer[0] == pytest.approx(
        evo.assess(design, 8, model="mean").fer[0], rel=0.005
    )
    ours, theirs = (evo.assess(each, 8).attrs["summary"] for each in (design, own))
    assert 0 < abs(theirs["fer_ebn0_db"] - ours["fer_ebn0_db"]) < theirs["fer_uncertainty_db"]
    assert theirs["fer_uncertainty_db"] > ours["fer_uncertainty_db"]
    assert "your own estimator" in theirs["why_no_bound"]


class Changed(Mmse):
    def __init__(self, change):
        self.change = change

    def estimate(self, *given):
        return self.change(*super().estimate(*given))


class WrongSnr(Mmse):
    def snr(self, gains, noise_variance, variance):
        return noise_variance


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda z, snr: z, "must return the pair"),
        (lambda z, snr: (z[..., 0], snr), r"returned z .* give numbers of shape"),
        (lambda z, snr: (z, snr[..., :1]), "returned snr .* shape"),
        (lambda z, snr: (z * np.nan, snr), "NaN or infinity in z"),
        (lambda z, snr: (z, snr * np.inf), "NaN or infinity in snr"),
        (lambda z, snr: (z, np.log10(snr)), "negative"),
        (lambda z, snr: (snr, z), "negative or complex"),
        (lambda z, snr: 1 / 0, "Changed.estimate raised ZeroDivisionError"),
    ],
)
def test_a_wrong_result_is_named(change, message):
    with pytest.raises(evo.InputError, match=message):
        counts(tiny(estimator=Changed(change)))


def test_what_cannot_be_done_is_refused_by_name():
    only_link = types.SimpleNamespace(estimate=Mmse().estimate)
    refused = {
        "give an object, not its class": lambda: tiny(estimator=Mmse),
        "has no method estimate": lambda: tiny(estimator=3),
        "did you mean 'optimal'": lambda: tiny(estimator="optimul"),
        "has no method snr": lambda: evo.assess(short(estimator=only_link)),
        "pilots: your own estimator": lambda: evo.assess(short(estimator=Mmse(), pilots=2)),
        "WrongSnr.snr returned snr": lambda: evo.evolve(short(estimator=WrongSnr()), 5),
    }
    for message, attempt in refused.items():
        with pytest.raises(evo.InputError, match=message):
            attempt()


FACTOR = 1.0


class UsesAGlobal(Mmse):
    def estimate(self, *given):
        z, snr = super().estimate(*given)
        return z, FACTOR * snr


def test_counts_of_different_estimators_are_never_mixed(monkeypatch, tmp_path):
    def name(estimator):
        return str(identity_of_counts(scheme_of(tiny(estimator=estimator))))

    assert name(Mmse()) == name(Mmse())
    names = [name("gaussian"), name(Mmse()), name(UsesAGlobal())]
    names += [name(Changed(lambda z, snr, by=by: (z, by * snr))) for by in (0.5, 0.6)]
    monkeypatch.setitem(globals(), "FACTOR", 0.9)
    assert len({*names, name(UsesAGlobal())}) == 6

    saved = {"resume": tmp_path / "counts.jsonl"}
    assert counts(tiny(estimator=Mmse()), **saved).fer < 0.9
    assert counts(tiny(estimator=Changed(lambda z, snr: (-z, snr))), **saved).fer == 1


def test_a_design_file_names_it_and_runs_it_only_when_allowed(tmp_path):
    shutil.copy(FILE, tmp_path)
    design = tiny(estimator={"path": tmp_path / "mmse.py", "name": "Mmse"})
    design.save(tmp_path / "design.toml")
    assert 'path = "mmse.py"' in (tmp_path / "design.toml").read_text()
    assert evo.Design.load(tmp_path / "design.toml", run_code=True) == design
    sent_to_a_worker = pickle.dumps(design)
    (tmp_path / "mmse.py").unlink()
    assert counts(pickle.loads(sent_to_a_worker)).bit_errors == counts(tiny(estimator=Mmse())).bit_errors

    (tmp_path / "bare.toml").write_text('tx_antennas = 1\n[estimator]\npath = "mmse.py"\nname = "Mmse"\n')
    for name in ("design.toml", "bare.toml"):
        with pytest.raises(evo.InputError, match="would run the Python file"):
            evo.Design.load(tmp_path / name)


class Configured(Mmse):
    def __init__(self, settings):
        self.settings = settings


def test_the_objects_that_it_holds_tell_it_apart():
    first, second = (tiny(estimator=Configured(types.SimpleNamespace(damping=each))) for each in (0.5, 0.6))
    assert first != second


class Overstated(Mmse):
    def snr(self, *given):
        return 2 * super().snr(*given)


def test_what_would_mislead_is_refused(tmp_path):
    with pytest.raises(evo.InputError, match=r"snr is (1\.9|2|2\.1) times"):
        evo.assess(short(estimator=Overstated()), 5)
    with pytest.raises(evo.InputError, match=r"paper_bound: .* your own estimator"):
        evo.assess(short(tx_antennas=1, estimator=Mmse()), 5, paper_bound=True, model="mean")
    with pytest.raises(evo.InputError, match="a real z"):
        counts(tiny(estimator=Changed(lambda z, snr: (z.real, snr))))
    with pytest.raises(evo.InputError, match="unequal length"):
        counts(tiny(estimator=Changed(lambda z, snr: ([[1], [1, 2]], snr))))
    with pytest.raises(evo.InputError, match="cannot be saved"):
        tiny(estimator=Mmse()).save(tmp_path / "design.toml")
