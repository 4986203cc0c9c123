import os
import pickle
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm
from statistics_checks import assert_rate

import evo
from evo import InputError
from evo._settings import identity
from evo._simd import LANES, from_lanes, to_lanes
from evo.codes._code import codec_of
from evo.codes._families import as_code

EXAMPLE = Path(__file__).parents[2] / "examples" / "codes" / "own_code.py"
ProductCode = runpy.run_path(str(EXAMPLE))["ProductCode"]


class Twice:
    info_bits, length, scale = 20, 40, 1.0

    def encode(self, bits):
        return np.hstack([bits, bits])

    def siso(self, llr, state):
        return self.scale * np.roll(llr, 20, axis=1), llr[:, :20] + llr[:, 20:]


def twice_with(**members):
    return type("Faulty", (Twice,), members)()


def altered(change):
    return twice_with(siso=lambda self, llr, state: change(llr, *Twice.siso(self, llr, state)))


def from_file(path=EXAMPLE, **settings):
    return as_code({"family": "python", "path": path, "name": "ProductCode"} | settings)


def test_a_repetition_code_has_the_error_rate_of_uncoded_bpsk(awgn):
    code = evo.Design(tx_antennas=1, code=Twice()).code
    data, llr = awgn(code, 4, 2000)
    assert_rate((code.decode(llr) != data).sum(), data.size, 0.0125)


@pytest.mark.slow
def test_the_link_gives_that_error_rate_too():
    design = evo.Design(tx_antennas=1, code=Twice(), channel="awgn")
    row = evo.simulate(design, ebn0_db=4, seed=1, max_frames=1024).iloc[0]
    assert_rate(row.fer * row.super_frames, row.super_frames, 1 - norm.cdf(np.sqrt(2 * 10**0.4)) ** 20)


def test_state_is_kept_and_a_restarted_lane_gets_zeros(awgn):
    own = ProductCode(side=4)
    code = as_code(own)
    _, llr = awgn(code, 2, LANES)
    decoder, own_state = codec_of(code).decoder(), np.zeros((LANES, own.state_size))
    state = decoder.new_state()
    decoder.set_llr(to_lanes(llr))
    for step in range(3):
        state[:, step], own_state[step] = 1, 0
        decoder.step(state)
        expected = np.hstack(own.siso(llr, own_state)).clip(-20, 20)
        np.testing.assert_allclose(np.log(from_lanes(decoder.extrinsic)), expected, atol=1e-3)


@pytest.mark.parametrize(
    ("code", "message"),
    [
        (Twice, "not its class"),
        (type("Half", (), {"info_bits": 1, "length": 1, "encode": None})(), "has no siso"),
        (twice_with(length=10), "length: give a whole number"),
        (twice_with(state_size=4), "never changes state"),
        (twice_with(encode=lambda self, bits: bits), r"shape \(16, 20\)"),
        (twice_with(encode=lambda self, bits: 1 - 2 * np.hstack([bits, bits])), "not symbols"),
        (twice_with(encode=lambda self, bits: np.hstack([bits, np.roll(bits, 1, axis=0)])), "two codewords"),
        (altered(lambda llr, extrinsic, info: extrinsic), "the pair"),
        (altered(lambda llr, extrinsic, info: (info, extrinsic)), "extrinsic_llr of shape"),
        (altered(lambda llr, extrinsic, info: (np.where(abs(llr) > 19, np.nan, extrinsic), info)), "NaN"),
        (altered(lambda llr, extrinsic, info: (extrinsic, -info)), "info_llr .* positive for bit 0"),
        (altered(lambda llr, extrinsic, info: (extrinsic, info < 0)), "info_llr .* positive for bit 0"),
        (altered(lambda llr, extrinsic, info: (-extrinsic, info)), "extrinsic_llr .* positive for bit 0"),
        (altered(lambda llr, extrinsic, info: (extrinsic + llr, info)), "subtract llr"),
        (altered(lambda llr, extrinsic, info: (extrinsic * abs(llr[0]), info)), "two answers"),
        (altered(lambda llr, extrinsic, info: 1 / 0), "raised ZeroDivisionError"),
    ],
)
def test_breaches_of_the_contract_are_named(code, message):
    with pytest.raises(InputError, match=f"code.*{message}"):
        evo.Design(tx_antennas=1, code=code)


def test_identity_follows_behaviour_and_attributes(monkeypatch):
    own = Twice()
    first = as_code(own)
    assert as_code(Twice()) == first
    own.scale = 1 + 1e-9
    assert as_code(own) != first
    own.scale = 0.5
    assert first.extrinsics(np.ones(40)) == pytest.approx(1, abs=1e-4)
    monkeypatch.setattr(Twice, "scale", 0.9)
    assert as_code(Twice()) != first


def test_identity_is_the_same_in_another_process():
    script = (
        "import runpy, sys; from evo.codes._families import as_code;"
        "print(as_code(runpy.run_path(sys.argv[1])['ProductCode']()).__identity__())"
    )
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    printed = subprocess.check_output([sys.executable, "-c", script, EXAMPLE], text=True, env=environment)
    assert printed.strip() == str(identity(as_code(ProductCode())))


def test_a_file_is_known_by_its_text_and_travels_in_the_pickle(tmp_path, rng):
    path, llr = tmp_path / "mine.py", rng.normal(size=81)
    path.write_text(EXAMPLE.read_text("utf-8"), "utf-8")
    code = from_file(path)
    assert code == from_file() != from_file(arguments={"side": 7})
    path.write_text(EXAMPLE.read_text("utf-8").replace("1e-12", "1e-13"), "utf-8")
    assert from_file(path) != code
    path.unlink()
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(code)).extrinsics(llr), code.extrinsics(llr))


def test_an_object_from_a_script_reaches_a_dask_worker(rng):
    serialise = pytest.importorskip("distributed.protocol.pickle")
    code, llr = as_code(ProductCode(side=3)), rng.normal(size=16)
    twin = serialise.loads(serialise.dumps(code))
    assert twin == code
    np.testing.assert_array_equal(twin.extrinsics(llr), code.extrinsics(llr))


def test_design_file(tmp_path):
    (tmp_path / "mine.py").write_bytes(EXAMPLE.read_bytes())
    code = 'family = "python"\npath = "mine.py"\nname = "ProductCode"\narguments = { side = 3 }'
    (tmp_path / "design.toml").write_text(f"tx_antennas = 2\n[code]\n{code}")
    design = evo.Design.load(tmp_path / "design.toml", run_code=True)
    assert (design.code.info_bits, design.code.length) == (9, 16)
    design.save(tmp_path / "saved.toml")
    assert evo.Design.load(tmp_path / "saved.toml", run_code=True) == design


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"name": "ProductCod"}, "name: .*did you mean 'ProductCode'"),
        ({"arguments": {"sides": 3}}, "arguments: .*sides"),
        ({"path": "absent.py"}, "path: cannot read"),
        ({"path": EXAMPLE.parents[2] / "LICENSE"}, "path: running .*SyntaxError"),
    ],
)
def test_bad_file_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        from_file(**settings)
