import inspect
import pickle

import numpy as np
import pytest
from designs import ROOT, SAMPLES

import evo
from evo._design import scheme_of
from evo._design.scheme import SCHEMES


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"powers": [1, -2]}, r"powers\[1\]: should be greater than 0, not -2"),
        ({"powers": [1, float("nan")]}, r"powers\[1\]: should be a finite number"),
        ({"powers": []}, "powers: should have at least 1 item"),
        ({"powers": 3}, "powers: should be a list"),
        ({"powers": [1, 1e-12]}, "100 dB"),
        ({"tx_antennas": 0}, "tx_antennas: should be greater than or equal to 1"),
        ({"tx_antennas": True}, "tx_antennas: give a number"),
        ({"tx_antennas": 10**6}, "less than or equal to 64"),
        ({"layers": 10**9}, "layers: give a whole number from 1 to 256"),
        ({"layers": 3, "powers": [1, 2]}, "layers: is 3"),
        ({"powres": [1]}, "powres: unknown key; did you mean 'powers'"),
        ({"layer": 2}, "did you mean 'layers'"),
        ({"scheme": "idm-repitition"}, "did you mean 'idm-repetition'"),
        ({"feedback": "none"}, "feedback: should be 'full' or 'decoder'"),
        ({"code": {"infobits": 5}}, "code.infobits: unknown key; did you mean 'info_bits'"),
        ({"code": {"info_bits": 10**9}}, "code.info_bits: should be less"),
        ({"estimator": "optimal", "layers": 2}, r"2\^16 signals"),
    ],
)
def test_bad_settings_get_one_message(settings, message):
    with pytest.raises(evo.InputError, match=message) as caught:
        evo.Design(**{"tx_antennas": 4} | settings)
    assert "\n" not in str(caught.value)


def test_a_design_is_a_value():
    design = evo.Design(tx_antennas=np.int64(4), powers=np.array([1, 2]), feedback="Full")
    same = evo.Design(tx_antennas=4, powers=(1.0, 2.0), label="another name")
    assert design == same == pickle.loads(pickle.dumps(design))
    assert hash(design) == hash(same)
    assert design.replace(layers=3).powers == (1, 1, 1)
    with pytest.raises(ValueError, match="frozen"):
        design.tx_antennas = 2


def test_ebn0_counts_the_tail():
    design = evo.Design(tx_antennas=1, modulation="bpsk", code={"info_bits": 40})
    assert design.rate == 40 / 132
    assert 1 / scheme_of(design).rho_per_gain(1.0) == pytest.approx(2.621, abs=5e-4)


@pytest.mark.parametrize("path", sorted((ROOT / "examples").rglob("*.toml")), ids=lambda path: path.stem)
def test_every_example_survives_saving_elsewhere(path, tmp_path):
    design = evo.Design.load(path, run_code=True)
    design.save(tmp_path / "copy.toml")
    copy = evo.Design.load(tmp_path / "copy.toml", run_code=True)
    assert (copy, copy.label, copy.rate) == (design, design.label, design.rate)


def test_random_designs_survive_saving(tmp_path):
    rng = np.random.default_rng(0)
    for _ in range(40):
        tx = int(rng.integers(1, 9))
        design = evo.Design(
            label="".join(rng.choice(list("a \"'\\\n[],=$#γ0o1"), 12)) + " feedback = 0o13",
            tx_antennas=tx,
            powers=rng.lognormal(0, 2, rng.integers(1, 30)),
            channel={"fading": "fixed", "gains": rng.normal(size=tx) + 1j * rng.normal(size=tx)},
        )
        design.save(tmp_path / "d.toml")
        loaded = evo.Design.load(tmp_path / "d.toml")
        assert (loaded, loaded.label) == (design, design.label)


@pytest.mark.parametrize("typed", ["13", '"13"', "0o13", '"0o13"', "013"])
def test_polynomials_are_octal_however_they_are_typed(tmp_path, typed):
    (tmp_path / "d.toml").write_text(f"tx_antennas = 1\n[code]\nfeedback = {typed}\nfeedforward = 0o15\n")
    assert evo.Design.load(tmp_path / "d.toml").code == evo.codes.Turbo()


def test_a_file_from_windows_reads_the_same(tmp_path):
    text = 'TX_Antennas = 2\r\n\r\nScheme = "IDM-Superposition"\r\n[Code]\r\nFamily = "Turbo"\r\nInfo-Bits = 512\r\n'
    (tmp_path / "d.toml").write_bytes(text.encode("utf-16"))
    expected = evo.Design(tx_antennas=2, scheme="idm-superposition", code={"info_bits": 512})
    assert evo.Design.load(tmp_path / "d.toml") == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [("format = 2\ntx_antennas = 1", "upgrade evo"), ("tx_antennas = 1\nscheme = idm", "line 2.*scheme = idm")],
)
def test_unreadable_files_name_the_cause(tmp_path, text, message):
    (tmp_path / "d.toml").write_text(text)
    with pytest.raises(evo.InputError, match=message):
        evo.Design.load(tmp_path / "d.toml")


def test_format_1_still_opens():
    design = evo.Design.load(SAMPLES / "design-v1.toml")
    assert design == evo.Design(
        scheme="idm-superposition",
        tx_antennas=2,
        rx_antennas=2,
        powers=[0.4, 0.6],
        iterations=12,
        feedback="decoder",
        modulation="bpsk",
        channel=evo.channels.Rician(k_factor=2),
        code=evo.codes.Measured(path=SAMPLES / "table-v1.csv", info_bits=40, length=132),
    )


def test_help_shows_every_key_and_a_design_has_it():
    design, keys = evo.Design(tx_antennas=2), SCHEMES.lookup("idm-repetition").key_names()
    assert list(inspect.signature(evo.Design).parameters)[:-1] == keys
    assert all(hasattr(design, key) for key in keys)
    assert design.replace(**{key: getattr(design, key) for key in keys if key != "split"}) == design
