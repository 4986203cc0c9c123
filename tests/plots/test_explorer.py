"""What a browser asks of the explorer."""

from designs import short

import evo


def test_the_explorer_keeps_its_powers_when_a_browser_rounds_a_slider():
    view = evo.explore(short(powers=[1, 4]))
    view.power_sliders[0].value = -6
    assert view.design.powers == (1, 4)


def test_the_explorer_shows_progress_in_its_status(monkeypatch):
    monkeypatch.setattr("evo._progress._DELAY_SECONDS", 0)
    view = evo.explore(short(powers=[1, 4]))
    shown = []
    view.status.observe(lambda change: shown.append((change["new"], view.optimise_button.disabled)), "value")
    view.optimise_button.click()
    assert any("<progress" in text and disabled for text, disabled in shown)
    assert "Uncertainty" in view.status.value
    assert not view.optimise_button.disabled
