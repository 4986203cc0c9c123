"""The limit over all powers, against closed forms and a search over outage."""

import numpy as np
import pytest
from designs import short
from scipy.optimize import minimize

import evo
from evo._design import scheme_of
from evo._design.curves import outage_ebn0_db
from evo._laws.law import complex_normal
from evo.channels import Fixed

pytestmark = pytest.mark.filterwarnings("ignore::evo.AccuracyWarning")


def test_it_is_shannons_whatever_the_powers():
    design = short(users=3, tx_antennas=1, powers=[1, 2, 30], channel="awgn")
    curve = evo.assess(design, [0, 20])
    summary = curve.attrs["summary"]
    assert summary["capacity_ebn0_db"] == pytest.approx(10 * np.log10((2**design.rate - 1) / design.rate))
    assert summary["capacity_ebn0_db"] < summary["outage_ebn0_db"] - 5
    drawn = {line.get_label(): line for line in evo.plot(curve, axis="snr_db").lines}
    assert drawn["Capacity"].get_xdata() == pytest.approx([summary["capacity_snr_db"]] * 2)
    assert "capacity_ebn0_db" not in evo.assess(short(), 0).attrs["summary"]


@pytest.mark.parametrize(
    "settings",
    [
        {"rx_antennas": 1},
        {"rx_antennas": 2},
        {"rx_antennas": 2, "tx_antennas": 2, "rounds": 2, "path_gains_db": [0, -9, 3]},
        {"direction": "downlink", "path_gains_db": [0, -9, 3]},
        {"direction": "downlink", "access": "orthogonal"},
    ],
    ids=str,
)
def test_it_is_the_least_outage_that_a_search_finds(settings):
    design = evo.Design(users=3, modulation="16qam", **settings)
    gains = complex_normal(np.random.default_rng(1), design.rx_antennas, 3 * design.tx_antennas)
    idm = scheme_of(design.replace(channel=Fixed(gains=gains)))

    def needed_db(powers_db):
        return outage_ebn0_db(idm.replace(powers=10 ** (np.r_[0, powers_db] / 10)), 0.5)

    options = {"initial_simplex": [[0, 0], [6, 0], [0, 6]], "xatol": 0.01, "fatol": 0.002}
    assert idm.capacity_ebn0_db == pytest.approx(
        minimize(needed_db, [0, 0], method="Nelder-Mead", options=options).fun, abs=0.02
    )
