"""One profile for several designs, the paper's method, and limits on the search."""

import numpy as np
import pytest
from designs import short

import evo
from evo._arrays import to_db

pytestmark = pytest.mark.filterwarnings("ignore::evo.AccuracyWarning")


def needed_db(design, powers):
    return evo.assess(design.replace(powers=powers), 0, target=0.05).attrs["summary"]["fer_ebn0_db"]


def test_no_profile_of_a_scan_has_a_lower_worst_loss():
    designs = [short(tx_antennas=1), short(tx_antennas=2, receiver="hard-sic")]
    best = evo.optimize(designs, 0.05)
    own = [evo.optimize(each, 0.05) for each in designs]

    def losses_db(powers):
        return [needed_db(each, powers) - alone.ebn0_db for each, alone in zip(designs, own, strict=True)]

    assert best.design.tx_antennas == 1
    assert best.losses_db == pytest.approx(losses_db(best.design.powers), abs=1e-3)
    assert all(max(best.losses_db) < max(losses_db(each.design.powers)) - 0.02 for each in own)
    assert max(best.losses_db) < min(max(losses_db([1, ratio])) for ratio in np.arange(1.6, 3, 0.1)) + 0.02


@pytest.mark.parametrize(
    ("designs", "arguments", "cause"),
    [
        ([], {}, "from 1 to 64"),
        ([short(), short(powers=[1, 2, 3])], {}, "from 2 to 3 layers"),
        ([short(), short(tx_antennas=2)], {"verify": True}, "verify: takes one"),
        ([short(), short(tx_antennas=2)], {"metric": "throughput", "snr_db": 5}, "metric: several"),
        (short(), {"max_power_db": 3}, "there is only one"),
    ],
)
def test_refusals(designs, arguments, cause):
    with pytest.raises(evo.InputError, match=cause):
        evo.optimize(designs, **arguments)


def test_no_user_passes_the_limit():
    design = short(users=3, tx_antennas=1, powers=[1, 3, 9], channel="awgn")
    free, held = (evo.optimize(design, max_power_db=limit, workers=1) for limit in (None, 1.7))
    peaks_db = [to_db(max(each.design.powers) / np.mean(each.design.powers)) for each in (free, held)]
    assert peaks_db[0] > 1.7 >= peaks_db[1] > 1.6
    assert held.ebn0_db > free.ebn0_db


def test_the_mean_model_is_best_by_its_own_lights_and_says_what_real_frames_need():
    design = short(layers=4, powers=None)
    mean, finite = (evo.optimize(design, model=model) for model in ("mean", "finite"))
    by_mean = [evo.assess(each.design, 0, model="mean").attrs["summary"]["fer_ebn0_db"] for each in (mean, finite)]
    assert mean.ebn0_db == pytest.approx(by_mean[0], abs=1e-3)
    assert by_mean[0] < by_mean[1]
    assert any("by the finite model" in each for each in mean.warnings)


def test_a_suggested_rate_is_never_refused():
    settings = {"tx_antennas": 1, "pilots": 200, "codes": ["turbo"], "info_bits": 512}
    with pytest.raises(evo.InputError, match=r"try \S+ or \S+; pilots") as error:
        evo.choose_code(0.8, **settings)
    for rate in str(error.value).split(";")[-2].split()[1::2]:
        assert evo.choose_code(float(rate), **settings)["design"][0].code.info_bits == 512
