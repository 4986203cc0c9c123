"""A short, seeded run of the link, which a prediction leans on where its model is in doubt. It is cached."""

import json
import math
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from evo._arrays import Floats, Ints
from evo._design import design_of
from evo._design.idm import Idm
from evo._errors import InputError
from evo._estimators.own import OwnEstimator
from evo._files import write_text
from evo._montecarlo.runner import RunOptions, running
from evo._settings import digest
from evo._simd import LANES
from evo._simulation import tally
from evo._simulation.plain import PlainJob, PlainSampler
from evo._tables.lookup.library import cache_folder

# Far from any seed that a user would choose, so that a validation meets other frames.
_FIRST_SEED = 2**63 + 0xF100
_FIRST_FRAMES = 8 * LANES
_GROWTH = 0.5  # Each round adds this share.
_PRECISION = 0.07  # One standard error, over the rate.
# Coded bits, each weighted by the work of the estimator. They take some ten seconds.
_MOST_WORK = 2e8
_STREAMS_FOR_A_DECODER = 4  # The estimator's work on so many, at one antenna, is that of a decoder or a demapper.
_USUAL_ITERATIONS = 24  # Many layers take more...
_ITERATIONS_FOR_A_LAYER = 4  # ...as they are cancelled one after another.
_SLOWNESS_IF_UNCODED = 4  # Nothing then says when the iterations may stop.
_SLOWNESS_OF_NUMPY = 30


Purpose = Literal["floor", "shoulder", "curve", "tail", "check", "recheck", "rounds"]


class Trial(NamedTuple):
    idm: Idm
    ebn0_db: float
    counts: Ints  # A row of a `Tally`.
    purpose: Purpose = "curve"

    @property
    def is_on_the_curve(self) -> bool:
        return self.purpose not in ("floor", "rounds")

    @property
    def super_frames(self) -> int:
        return int(self.counts[tally.SUPER_FRAMES])

    @property
    def errors(self) -> int:
        """Super-frames in error."""
        return int(self.counts[tally.SUPER_FRAME_ERRORS])

    @property
    def layer_rates(self) -> Floats:
        return self.counts[tally.layers_in(self.idm)] / self.super_frames

    @property
    def fer(self) -> float:
        return float(self.layer_rates.mean())

    @property
    def sfer(self) -> float:
        return self.errors / self.super_frames

    @property
    def ber(self) -> float:
        return float(self.counts[tally.BIT_ERRORS] / (self.super_frames * self.idm.info_bits))

    @property
    def earlier_fer(self) -> Floats:
        """After each round of HARQ but the last."""
        lost = self.counts[tally.layers_in(self.idm).stop : tally.REPEATED_ROUNDS]
        return lost / (self.super_frames * self.idm.layers)

    @property
    def repeated_rounds(self) -> float:
        """The sum of the SFERs after those rounds."""
        return float(self.counts[tally.REPEATED_ROUNDS] / self.super_frames)

    @property
    def relative_error(self) -> float:
        """One standard error of FER, over it. With no error it is 1."""
        total, squares = tally.scores_of(self.idm, self.counts, "fer")
        return math.sqrt(float((squares + 1) / (total + 1) ** 2) - 1 / (self.super_frames + 2))

    def summary(self) -> dict[str, float]:
        counted = {"super_frames": self.super_frames, "super_frame_errors": self.errors}
        return {"ebn0_db": self.ebn0_db, "fer": self.fer} | counted


def most_frames(idm: Idm) -> int:
    """Of one trial. It follows from the design alone, so that no answer depends on the machine."""
    work = 0.0
    for receiver in idm.system.receivers:
        heard = receiver.hears
        copies = heard.copies * heard.antenna.shape[1] / heard.sections
        for_a_copy = idm.rx_antennas / _STREAMS_FOR_A_DECODER + (heard.levels > 1)
        slowness = np.where([code.rate == 1 for code in heard.layer_codes], _SLOWNESS_IF_UNCODED, 1)
        work += slowness * heard.sent_lengths @ (1 + copies * for_a_copy)
    work *= max(min(_ITERATIONS_FOR_A_LAYER * idm.layers, idm.iterations) / _USUAL_ITERATIONS, 1)
    return int(_MOST_WORK / work / (_SLOWNESS_OF_NUMPY if isinstance(idm.estimator, OwnEstimator) else 1))


def run_trial(idm: Idm, ebn0_db: float, least_rate: float, options: RunOptions, precision: float = _PRECISION) -> Trial:
    """Until its rate is known well, or is clearly far under `least_rate`. The `options` give workers and progress."""
    job = PlainJob(design_of(idm))
    path = cache_folder() / f"link-{digest([job.identity, ebn0_db])}.json"
    rounds = _saved_rounds(path)
    trial = Trial(idm, ebn0_db, np.zeros(tally.row_width(idm), np.int64))
    number = 0
    while not number or not _is_enough(trial, least_rate, precision):
        frames = max(LANES * int(_GROWTH * trial.super_frames / LANES), _FIRST_FRAMES)
        if number == len(rounds) or job.restored(rounds[number], frames) is None:
            own = RunOptions(_FIRST_SEED + number, options.workers, progress=options.progress)
            rounds[number:] = [_run_round(job, ebn0_db, frames, own)]
            with suppress(OSError, InputError):  # It is then run again, with the same result.
                path.parent.mkdir(parents=True, exist_ok=True)
                write_text(path, json.dumps(np.array(rounds).tolist()))
        trial = trial._replace(counts=trial.counts + rounds[number])
        number += 1
    return trial


def _is_enough(trial: Trial, least_rate: float, precision: float) -> bool:
    rate = trial.fer + 1 / trial.super_frames
    is_precise = trial.relative_error * rate <= precision * max(trial.fer, least_rate)
    return is_precise or trial.super_frames >= most_frames(trial.idm)


def _run_round(job: PlainJob, ebn0_db: float, frames: int, options: RunOptions) -> Ints:
    with running(job, options, f"Measuring the link at {ebn0_db:g} dB") as runner:
        runner.run(PlainSampler(job, runner).batches(ebn0_db, frames, parts=4), frames)
    if runner.halted:
        raise KeyboardInterrupt
    return runner.totals[ebn0_db]


@lru_cache(maxsize=64)
def _saved_rounds(path: Path) -> list[Ints]:
    """The list is shared, so that it also serves where nothing can be written."""
    with suppress(OSError, ValueError, TypeError):
        return list(np.array(json.loads(path.read_text()), np.int64, ndmin=2))
    return []
