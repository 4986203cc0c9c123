"""The `calibrate` verb."""

from contextlib import suppress
from typing import Any

from evo._arguments import between, whole
from evo._design import Design
from evo._errors import InputError
from evo._files import PathLike
from evo._montecarlo.runner import RunOptions
from evo._tables.lookup.table import TransferTable, table_for
from evo._tables.measuring.measure import DEFAULT_ITERATIONS, DEFAULT_RESOLUTION, measure
from evo._tables.storing.codewords import for_frame
from evo.codes import Code
from evo.codes._families import as_code

_EFFORT = 4  # Times the frames of the quick table, which halves its error.


def calibrate(
    code: Code | Design | Any,
    *,
    resolution: float = DEFAULT_RESOLUTION,
    iterations: int = DEFAULT_ITERATIONS,
    max_seconds: float | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: Any = None,
    resume: PathLike | None = None,
    progress: bool = True,
) -> TransferTable:
    """Measure f and g of a code, or of a design's code, by Monte Carlo over AWGN.

    The curves get four times the frames of the quick table. g is then followed down to `resolution`, with frames
    enough for a floor of that size to show.
    `max_seconds` cuts that descent short. The remaining arguments are those of `simulate`.

    A run that finishes also caches the quick table that the other verbs use, so they need not wait. They use this
    finer one only when it is given as `table`, so that no answer depends on what is cached.

    γ is the SNR in a real dimension, 2Es/N0 for BPSK, and the table gives it in dB.

    >>> table = calibrate(codes.Uncoded(info_bits=8), resolution=0.1, progress=False)
    >>> bool(table.g(0.0) > 0.5 > table.g(6.0))
    True
    """
    code = code_of(code)
    resolution = between("resolution", resolution, 1e-9, 0.1)
    iterations = whole("iterations", iterations, 1, 1000)
    options = RunOptions(seed, workers, scheduler, resume, max_seconds, progress)
    table = TransferTable(*for_frame(measure(code.__codeword__()[0], options, resolution, iterations, _EFFORT), code))
    if table.info["stop"] == "resolution":
        with suppress(InputError, KeyboardInterrupt):  # Neither may cost the finished table.
            table_for(code, options=options)
    return table


def code_of(value: object) -> Code:
    if isinstance(value, Design):
        code = getattr(value, "code", None)
        if isinstance(code, tuple) and len(set(code)) > 1:
            raise InputError("code: this design has several; calibrate each by itself")
        code = code[0] if isinstance(code, tuple) else code
        if not isinstance(code, Code):
            raise InputError(f"scheme: '{value.scheme}' has no binary code to calibrate; use simulate")
        return code
    return as_code(value)
