"""What every scheme that is built on a PSK trellis must do, checked on its example files."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from statistics_checks import assert_rate

import evo
from evo._design import scheme_of
from evo._laws.law import complex_normal
from evo._simulation.links import link_of

FOLDER = Path(__file__).parents[2] / "examples" / "rivals"
PATHS = sorted(
    path
    for stem in ("trellis", "alamouti", "mrc", "uncoded", "algebraic", "turbo")
    for path in FOLDER.glob(f"{stem}-*")
)


@pytest.fixture(params=PATHS, ids=lambda path: path.stem)
def design(request):
    return evo.Design.load(request.param)


def bit_errors(design, amplitude):
    rng = np.random.default_rng(1)
    return link_of(design).bit_errors(
        amplitude * complex_normal(rng, 21, 1, design.rx_antennas, design.tx_antennas), rng
    )


def test_every_scheme_has_a_labelled_example():
    schemes = {design.scheme for design in map(evo.Design.load, PATHS) if design.label}
    assert schemes >= {"trellis", "alamouti", "algebraic", "turbo-stcm", "turbo-tcm"}


def test_a_design_survives_a_file_and_a_pickle(design, tmp_path):
    design.save(tmp_path / "design.toml")
    for copy in (evo.Design.load(tmp_path / "design.toml"), pickle.loads(pickle.dumps(design)), design.replace()):
        assert (copy, copy.label) == (design, design.label)
        np.testing.assert_array_equal(bit_errors(copy, 1), bit_errors(design, 1))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("snr_db", [60, 300, 500])
def test_a_strong_signal_has_no_errors(design, snr_db):
    np.testing.assert_array_equal(bit_errors(design, 10 ** (snr_db / 20)), np.zeros((21, 1)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("amplitude", [0, 1e-5, 1e-25])
def test_without_a_signal_each_bit_is_a_guess(design, amplitude):
    assert_rate(bit_errors(design, amplitude).sum(), 21 * scheme_of(design).frame_bits, 0.5)
