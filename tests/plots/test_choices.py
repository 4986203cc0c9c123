"""What a figure shows, and the explorer."""

import numpy as np
import pytest
from designs import short

import evo


@pytest.fixture(scope="module")
def results():
    design = short(tx_antennas=2, powers=[1])
    return evo.assess(design, [4, 6, 8], paper_bound=True), evo.simulate(design, 4, max_frames=64, method="plain")


def labels_of(ax):
    return ax.get_legend_handles_labels()[1]


def test_a_bound_beside_a_simulation(results):
    ax = evo.plot(*results, show=["bound", "simulated"], labels=["$R = 2/3$"])
    assert labels_of(ax) == ["$R = 2/3$, bound", "$R = 2/3$, simulated"]
    assert np.array_equal(ax.lines[0].get_ydata(), results[0]["fer_bound"])
    assert labels_of(evo.plot(*results, show=["paper bound", "limit"])) == ["FER, the paper's bound", "Outage"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"show": "bounds"}, "did you mean 'bound'"),
        ({"show": "simulated"}, "nothing in these results"),
        ({"show": "limit"}, "leaves no curve"),
        ({"show": "bound", "outage": False}, "takes the place"),
        ({"labels": ["a", "b"]}, "there are 1"),
    ],
)
def test_refusals(results, arguments, cause):
    with pytest.raises(evo.InputError, match=cause):
        evo.plot(results[0], **arguments)


def test_the_explorer_follows_its_sliders_and_its_button():
    view = evo.explore(short(powers=[1, 4]))
    first = bytes(view.image.value)
    view.power_sliders[0].value = -3
    assert view.design.powers == pytest.approx((2, 4), rel=0.01)
    assert f"{evo.assess(view.design, 0).attrs['summary']['fer_ebn0_db']:.2f} dB" in view.status.value
    assert bytes(view.image.value) != first
    wanted = evo.optimize(view.design).design.powers
    view.optimise_button.click()
    assert view.design.powers == wanted
    assert view.power_sliders[0].value == pytest.approx(10 * np.log10(wanted[0] / wanted[1]))
