"""The `exit_chart` verb."""

from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from evo import _llr as gaussian
from evo._arrays import Floats, Ints, from_db, to_db
from evo._closed_forms import TINY
from evo._design import Design, as_design
from evo._design.analysable import analysable
from evo._design.curves import as_curve
from evo._evolution.decoders import Tables
from evo._evolution.evolution import Cases, Evolution
from evo._evolution.plan import State
from evo._fading.ensemble import cases_of
from evo._files import PathLike
from evo._tables.lookup.decoder_model import GAMMA_DB, ModelName
from evo._verbs.answers import SHARES, HeldReceiver, answer, final_answers
from evo._verbs.one_channel import OneChannel

_STEP = 0.02  # Between a curve's points, in variance or information.
_SAME_POWER_DECIMALS = 3  # Of a dB.


def exit_chart(
    design: Design | PathLike,
    ebn0_db: float | None = None,
    *,
    snr_db: float | None = None,
    rho_db: float | None = None,
    gains: ArrayLike | None = None,
    model: ModelName = "finite",
    table: Tables = None,
) -> pd.DataFrame:
    """The estimator's and the decoder's curves on one channel, and the trajectory between them. `evo.plot` draws it.

    The arguments and the summary are those of `evolve`. Layers of one power, code and modulation are a *level*, and one
    of them stands for it: the first that stalls, or else the first. Each level has rows of three kinds of `curve`:

    - "estimator": `gamma_db` at that layer's decoder, against the mean `variance` that the level's other layers leave,
      or the layer itself if it is alone. Other levels are as the evolution finds them at that point, or where it ends.
    - "decoder": the `variance` left after all the iterations at that `gamma_db`, with what other copies of a bit say.
    - "trajectory": two rows for each iteration, before the decoder's step and after it. A step may fall short of the
      decoder's curve, and with the serial schedule the level's other layers carry the trajectory further.

    `estimator_information` and `decoder_information` are those two as the mutual information of Gaussian LLRs.

    >>> chart = exit_chart(Design(users=16, spreading=8, channel="awgn", code={"info_bits": 512}), 4)
    >>> chart.groupby("curve").layers.first().to_dict(), chart.attrs["summary"]["stalled_layer"]
    ({'decoder': 16, 'estimator': 16, 'trajectory': 16}, None)
    """
    idm = analysable(as_design(design))
    run = OneChannel.of(idm, ebn0_db, snr_db, rho_db, gains, model, table)
    last = run.ensemble.last_round
    charts = {each: _Charts(each, cases_of(0, run.along_ray_db)) for each in last}
    wanted_by = {row: each for each in last for row in each.receiver.hears.number[each.receiver.wanted]}
    parts = []
    for level in _levels(run):
        row = level[np.argmax(run.fer[-1, level] > 0.5)]
        heard = wanted_by[row].receiver.hears.number
        layer = run.sent.listed[row]
        model_of_layer = run.ensemble.decoders.models[run.sent.code[row]]
        curves = charts[wanted_by[row]].curves(
            int(np.flatnonzero(heard == row)[0]), np.flatnonzero(np.isin(heard, level))
        )
        for name, (variance, gamma) in curves.items():
            gamma_db = to_db(gamma + TINY)
            columns = {
                "variance": variance,
                "gamma_db": gamma_db,
                "decoder_information": _information(gaussian.snr_for_variance(variance)),
                "estimator_information": _information(gamma),
                "is_extrapolated": (gamma_db > model_of_layer.curves.measured_to_db) & (name == "decoder"),
            }
            names = {"layer": layer + 1, "layers": len(level), "power": idm.powers[layer], "curve": name}
            parts.append(pd.DataFrame(names | columns))
    chart = pd.concat(parts, ignore_index=True)
    chart.attrs["summary"] = run.summary()
    return as_curve(chart, idm)


def _levels(run: OneChannel) -> list[Ints]:
    """The transmitter's rows for each, strongest first. Users at sites of their own differ in their path gains too."""
    sent = run.sent
    levels = dict[object, list[int]]()
    path_gains = np.array(run.ensemble.system.load.path_gains or np.ones(sent.user.max() + 1))[sent.user]
    strength_db = to_db(run.strength + TINY).round(_SAME_POWER_DECIMALS)
    for row, key in enumerate(zip(strength_db, path_gains, sent.code, sent.symbol_bits, strict=True)):
        levels.setdefault(key, []).append(row)
    return [np.array(rows) for rows in levels.values()]


class _Charts:
    """Of the layers that one receiver hears. A curve is a row of variances and one of γ."""

    def __init__(self, evolution: Evolution, cases: Cases) -> None:
        self._plan = evolution.plan
        self._codes = evolution.lookups
        self._held = HeldReceiver(evolution, cases)
        self._trace = State(*evolution.run(cases, is_traced=True)[..., 0].astype(float))
        # These two start before the first iteration, when nothing is known.
        self._variances = np.vstack([np.ones(len(self._plan.code)), self._trace.variance])
        self._answers = np.ones((*self._variances.shape, len(SHARES)))
        gamma = self._trace.gamma * self._trace.factor
        for k, code in enumerate(self._plan.code):
            self._answers[1:, k] = answer(self._codes, code, gamma[:, k], self._trace.progress[:, k])

    def curves(self, k: int, level: Ints) -> dict[str, Floats]:
        others = level[level != k] if len(level) > 1 else level
        met = self._met_by(self._answers, k)
        gamma = self._trace.gamma[:, k]
        before = self._met_by(self._variances, k)[:, others].mean(axis=1)
        return {
            "estimator": self._estimator(k, level, others, met),
            "decoder": self._decoder(k, met),
            "trajectory": np.array([np.c_[before, self._variances[1:, k]].ravel(), gamma.repeat(2)]),
        }

    def _met_by(self, values: Floats, k: int) -> Floats:
        """What layer k meets in each iteration, from what the layers leave after each."""
        fresh = k * self._plan.is_serial
        return np.concatenate([values[1:, :fresh], values[:-1, fresh:]], axis=1)

    def _estimator(self, k: int, level: Ints, others: Ints, met: Floats) -> Floats:
        """Through all that the layer meets, and then on until its level is cancelled."""
        cancelled = self._answers[-1].copy()
        path = [met[0]]
        cancelled[level] = 0
        for start, end in pairwise([*met, cancelled]):
            steps = int(abs(end - start)[level].mean() / _STEP) + 1
            path += [start + (end - start) * (step / steps) for step in range(1, steps + 1)]
        return np.array([(state.variance[others].mean(), state.gamma[k]) for state in map(self._held.state, path)]).T

    def _decoder(self, k: int, met: Floats) -> Floats:
        """The shares of a bit's copies are those of the iteration with the nearest γ."""
        points = []
        for gamma, own in zip(*self._final_answers[self._plan.code[k]], strict=True):
            answers = met[abs(self._trace.gamma[:, k] - gamma).argmin()].copy()
            answers[k] = own
            points.append((self._held.state(answers).variance[k], gamma))
        return np.array(points, float).T

    @cached_property
    def _final_answers(self) -> dict[int, tuple[Floats, Floats]]:
        """For each code, at values of γ that are close where its curve is steep."""
        gamma = from_db(GAMMA_DB)
        found = {}
        for code in np.unique(self._plan.code):
            answers = final_answers(self._codes, code, self._plan.iterations)
            length = _information(gamma) - answers[:, 0] - answers[:, -1]
            starts = np.flatnonzero(np.diff(length // (2 * _STEP)))
            rows = np.unique(np.r_[0, starts, starts + 1, len(gamma) - 1])
            found[code] = gamma[rows], answers[rows]
        return found


def _information(snr: Floats) -> Floats:
    return np.clip(1 - gaussian.uncertainty(np.minimum(snr, gaussian.MAX_SNR)), 0, 1)
