"""The widget that `explore` returns."""

import html
import math
import warnings
from collections.abc import Callable
from typing import Any

import ipywidgets as widgets
import numpy as np

from evo._allocation.optimize import optimize
from evo._arrays import Floats, from_db, to_db
from evo._design import Design, Metric, design_of
from evo._design.curves import default_range, headline, yardstick_db
from evo._design.idm import Idm
from evo._errors import AccuracyWarning, InputError
from evo._explore.picture import SNR_COLOUR, Picture
from evo._fading.tunnel import margin_text
from evo._montecarlo.runner import RunOptions
from evo._plots.style import colour
from evo._prediction.anchoring import anchored, is_in_doubt
from evo._prediction.depth import prediction_for
from evo._prediction.prediction import Prediction
from evo._prediction.uncertainty import Uncertainty
from evo._progress import progress_to
from evo._verbs.evolve import evolve

_POINTS = 41
_STEP_DB = 0.05
_ROOM_DB = 6.0  # For a slider, beyond the powers that it starts from.
_DB_FOR_A_BIT = 3.5  # Good powers span less than this for each bit of the rate.
_HINT = "The model alone is in doubt here, as the tunnel is narrow or closed. Press Assess to measure the link."


class Explorer(widgets.VBox):  # type: ignore[misc]
    def __init__(self, idm: Idm, target: float, metric: Metric) -> None:
        self._target = target
        self._metric = metric
        self._top = max(idm.powers)  # The power at 0 dB.
        self._is_setting = False
        self._follow(prediction_for(idm, target, metric, RunOptions()))

        depth_db = math.ceil(max(np.ptp(to_db(idm.powers)), _DB_FOR_A_BIT * idm.rate) + _ROOM_DB)
        self._ebn0_db = self._range()
        points_db = idm.snr_db(self._ebn0_db)
        outage = np.array([math.nan if metric == "ber" else idm.outage(point) for point in self._ebn0_db])
        self._picture = Picture(points_db, self._rates(), outage, metric.upper(), target, depth_db + _ROOM_DB)

        self.power_sliders = [
            _slider(f"Layer {layer + 1}", to_db(power / self._top), -depth_db, _ROOM_DB, _STEP_DB, colour(layer))
            for layer, power in enumerate(idm.powers)
        ]
        start_db = idm.snr_db(self._prediction.required_ebn0_db(target, metric))
        self.snr_slider = _slider("SNR", min(start_db, points_db[-1]), points_db[0], points_db[-1], 0.1, SNR_COLOUR)
        self.optimise_button = widgets.Button(description="Optimise", tooltip="Search for the best powers")
        self.assess_button = widgets.Button(description="Assess", tooltip="Run the link if the model is in doubt")
        self.image = widgets.Image(format="png", layout={"width": "100%", "max_width": "60em"})
        self.status = widgets.HTML()
        self._log = widgets.Output()

        for slider in self.power_sliders:
            slider.observe(lambda change: self._attempt(self._take_powers, change), "value")
        self.snr_slider.observe(lambda _: self._attempt(self._redraw), "value")
        self.optimise_button.on_click(lambda _: self._at_length(self._optimise))
        self.assess_button.on_click(lambda _: self._at_length(self._assess))
        rows = {"flex_flow": "row wrap", "max_width": "60em"}
        powers = widgets.Box(self.power_sliders, layout=rows)
        controls = widgets.Box([self.snr_slider, self.optimise_button, self.assess_button], layout=rows)
        super().__init__([powers, controls, self.image, self.status, self._log])
        self._redraw()

    def __repr__(self) -> str:
        return f"<Sliders for {len(self.power_sliders)} layers, which show in a running notebook>"

    @property
    def design(self) -> Design:
        return design_of(self._prediction.design)

    @property
    def snr_db(self) -> float:
        return float(self.snr_slider.value)

    def _range(self) -> Floats:
        usual = default_range(self._prediction.design)
        needed_db = self._prediction.required_ebn0_db(self._target, self._metric)
        high_db = max(usual[-1], needed_db + 2) if math.isfinite(needed_db) else usual[-1]
        return np.linspace(usual[0] - 1, high_db, _POINTS)

    def _follow(self, model: Prediction) -> None:
        self._prediction = model
        self._is_in_doubt = is_in_doubt(model, self._target, self._metric)
        self._notes = [_HINT] * self._is_in_doubt

    def _with(self, powers: list[float]) -> Prediction:
        idm = self._prediction.design.replace(powers=powers)
        return Prediction(idm, self._prediction.decoders.for_system(idm.system))

    def _take_powers(self, change: dict[str, Any]) -> None:
        if self._is_setting:
            return
        powers = list(self._prediction.design.powers)
        layer = self.power_sliders.index(change["owner"])
        if abs(change["new"] - to_db(powers[layer] / self._top)) <= _STEP_DB / 2:
            return  # A browser rounds the value that it is given to a step, and sends that back.
        powers[layer] = float(f"{self._top * from_db(change['new']):.4g}")
        try:
            self._follow(self._with(powers))
        except InputError:
            self._set_sliders()
            raise
        self._redraw()

    def _set_sliders(self) -> None:
        self._is_setting = True
        for slider, power in zip(self.power_sliders, self._prediction.design.powers, strict=True):
            slider.min = min(slider.min, math.floor(to_db(power / self._top)))
            slider.value = to_db(power / self._top)
        self._is_setting = False

    def _optimise(self) -> None:
        best = optimize(self.design, self._target, self._metric).design
        self._top = max(best.powers)
        self._follow(self._with(list(best.powers)))
        self._set_sliders()
        self._assess()

    def _assess(self) -> None:
        model = self._with(list(self._prediction.design.powers))
        self._prediction = anchored(model, self._target, self._metric, RunOptions(), self._ebn0_db)
        self._is_in_doubt = False
        uncertainty = Uncertainty(self._prediction, self._target)
        size_db = uncertainty.uncertainty_db(self._metric)
        self._notes = [f"Uncertainty: ±{size_db:.2f} dB"] * math.isfinite(size_db) + uncertainty.warnings(self._metric)
        self._redraw()

    def _rates(self) -> Floats:
        return np.array([self._prediction.rate(point, self._metric) for point in self._ebn0_db]).clip(1e-30)

    def _redraw(self) -> None:
        prediction = self._prediction
        idm = prediction.design
        path = evolve(self.design, snr_db=self.snr_db)
        self.image.value = self._picture.png(self._rates(), self._is_in_doubt, self.snr_db, path)
        needed_db = prediction.required_ebn0_db(self._target, self._metric)
        rate = prediction.rate(self.snr_db - idm.snr_db(0.0), self._metric)
        self._say(
            headline(self._metric, self._target, needed_db, yardstick_db(idm, self._target, self._metric), idm.rate),
            f"{self._metric.upper()} {rate:.2g} at this SNR. The tunnel is narrowest at layer "
            f"{prediction.bottleneck_layer}; its margin is {margin_text(prediction.tunnel.margin_db)}",
            *self._notes,
        )

    def _say(self, *lines: str) -> None:
        self.status.value = '<div style="line-height: 1.5">' + "<br>".join(map(html.escape, lines)) + "</div>"

    def _attempt(self, action: Callable[..., None], *arguments: Any) -> None:
        """A widget's errors and warnings would otherwise go to a log that nobody reads."""
        try:
            with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
                action(*arguments)
        except InputError as error:
            self._say(str(error))

    def _at_length(self, action: Callable[[], None]) -> None:
        self._log.clear_output()
        self._show_progress("")
        self._disable(True)
        try:
            with self._log, progress_to(self._show_progress):
                self._attempt(action)
        finally:
            self._disable(False)

    def _show_progress(self, bars: str) -> None:
        self.status.value = bars or "Working…"

    def _disable(self, disabled: bool) -> None:
        for control in (*self.power_sliders, self.snr_slider, self.optimise_button, self.assess_button):
            control.disabled = disabled


def _slider(name: str, value: float, low: float, high: float, step: float, handle: str) -> Any:
    return widgets.FloatSlider(
        value,
        min=math.floor(low),
        max=math.ceil(high),
        step=step,
        description=f"{name}, dB",
        style={"handle_color": handle, "description_width": "6.5em"},
        layout={"width": "29em"},
    )
