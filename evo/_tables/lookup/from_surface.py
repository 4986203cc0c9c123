"""The table of an NR code block, with no calibration.

Its margin places the waterfall. What the decoder does on the way comes from calibrated codes on a grid of sizes and
rates, the *nodes*. Each node's rows are kept at the same places about its own waterfall, so they can be interpolated.

Redundancy versions can leave gaps in the buffer, and such a code gives feedback sooner. How much is calibrated at one
size, for the usual order of versions.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from evo._arrays import Floats, Ints
from evo._tables.measuring.measure import DEFAULT_ITERATIONS, DEFAULT_RESOLUTION, of_the_code
from evo._tables.storing.table_file import ERRORS_FOR_A_ROW, MISSCALING_KEYS, SIDE_COLUMNS, Rows, step_columns
from evo._tables.surface.margin import SWEEPS
from evo._tables.surface.waterfalls import LEAST_PARITY_COLUMNS, Sending, is_covered, needed_db, parity_columns
from evo._version import PROVENANCE, SHIPPED_TABLES
from evo.codes import Code
from evo.codes._nr.block import Block

NODES_FILE = SHIPPED_TABLES / "nr-nodes.npz"

# For base graphs 1 and 2.
NODE_SIZES = (308, 968, 2816, 8448), (40, 104, 320, 1040, 3840)
NODE_PARITY_COLUMNS = (
    (3, 3.4, 4, 5, 6.5, 9, 13, 19, 30, 46, 70),
    (3, 3.4, 4, 5, 6.5, 9, 13, 19, 28, 42, 60, 100, 180, 345),
)

USUAL_VERSIONS = (0, 2), (0, 2, 3), (0, 2, 3, 1)
GAPPED_SIZES = 968, 320
GAPPED_PARITY_COLUMNS = (3, 4, 6.5, 9, 13), (3, 4, 6.5, 9, 13, 17)  # Of the first round. Beyond, there is no gap.

# Rows are where g is Q of these, and then so much further below and above.
PROBITS = np.array([-3, -2.5, -2, -1.5, -1.1, -0.8, -0.5, -0.25, -0.1, 0.1, 0.25, 0.5, 0.8, 1.1, 1.5, 2, 2.4, 2.8, 3.1])
_BELOW_DB = np.array([-20, -14, -10, -7, -5, -3.7, -2.7, -2, -1.4, -1, -0.7, -0.45, -0.25, -0.1])
_ABOVE_DB = np.array([0.1, 0.22, 0.36, 0.55, 0.8, 1.1, 1.5, 2, 2.7, 3.5, 4.5, 6, 8, 11, 14])
VARIANCE_COLUMNS = [*SIDE_COLUMNS, *step_columns(DEFAULT_ITERATIONS)]

ERROR_DB = 0.03  # In γ: between that of g and that of a prediction over AWGN, in `benchmarks/surface.py tables`.
_FEWEST_FRAMES = 2048


class Node(NamedTuple):
    """In the forms that are straightest between nodes."""

    variances: Floats  # `(rows, columns)`: ln(−ln f).
    log_spread: Floats
    log_wrong_share: Floats  # Of the data bits in a frame that fails.
    shift_db: Floats  # Of its waterfall from the margin's, which has fewer iterations.
    widening: Floats
    log_f_at_clearing: Floats
    misscaling_db: Floats


def with_outer_rows(waterfall_db: Floats) -> Floats:
    return np.concatenate([waterfall_db[0] + _BELOW_DB, waterfall_db, waterfall_db[-1] + _ABOVE_DB])


def margins_waterfall_db(code: Code) -> Floats:
    """At each of `PROBITS`."""
    return needed_db(code, Sending.plain(code), PROBITS, max(SWEEPS))


def middle_of(waterfall_db: Floats) -> float:
    return float(np.interp(0, PROBITS, waterfall_db))


def sent_by(block: Block, versions: tuple[int, ...], length: int) -> Ints:
    """The positions that these versions send, each once."""
    is_sent = np.zeros(block.buffer_bits, bool)
    for version in versions:
        is_sent[block.positions(version, length, 1)] = True
    return np.flatnonzero(is_sent)


def is_on_surface(code: Code) -> bool:
    if not is_covered(code):
        return False
    return not _has_gaps(code) or _usual_rounds(code) is not None


def surface_rows(code: Code) -> Rows:
    """For a code that `is_on_surface`. The counts are nominal: only their ratios mean anything."""
    node = between_nodes(code, _nodes(f"{code.__code_block__()[0].base_graph}"))
    if _has_gaps(code):
        node = Node._make(map(np.add, node, _effect_of_gaps(code)))
    waterfall_db = margins_waterfall_db(code)
    middle_db = middle_of(waterfall_db)
    gamma_db = with_outer_rows(middle_db + node.shift_db + node.widening * (waterfall_db - middle_db))
    g = np.concatenate([np.ones(len(_BELOW_DB)), ndtr(-PROBITS), np.zeros(len(_ABOVE_DB))])
    frames = np.maximum((ERRORS_FOR_A_ROW + 1) / np.where(g > 0, g, 1), _FEWEST_FRAMES).round().astype(int)
    errors = (g * frames).round().astype(int)
    bit_errors = (errors * code.info_bits * np.exp(node.log_wrong_share)).round().astype(int)

    variances = dict(zip(VARIANCE_COLUMNS, np.exp(-np.exp(node.variances)).T, strict=True))
    columns = {"gamma_db": gamma_db.round(4), "f": variances["f"], "g": g, "frames": frames, "frame_errors": errors}
    columns |= {"bit_errors": bit_errors, "f_spread": np.exp(node.log_spread)} | variances
    info = of_the_code(code) | {"iterations": DEFAULT_ITERATIONS, "resolution": DEFAULT_RESOLUTION}
    info |= {"sampling": "surface", "error_db": ERROR_DB, "f_at_clearing": float(np.exp(node.log_f_at_clearing))}
    info |= dict(zip(MISSCALING_KEYS, node.misscaling_db.tolist(), strict=True)) | PROVENANCE
    return Rows(pd.DataFrame(columns), info)


def between_nodes(code: Code, nodes: Node) -> Node:
    """Each of `nodes` starts with `(sweeps, sizes, rates)`."""
    block, positions, sweeps = code.__code_block__()
    graph = block.base_graph - 1
    by_size = _weights(block.info_bits, NODE_SIZES[graph])
    by_rate = _weights(parity_columns(block, len(positions)), NODE_PARITY_COLUMNS[graph])
    weights = np.outer(by_size, by_rate)
    return Node._make(np.tensordot(weights, each[SWEEPS.index(sweeps)], 2) for each in nodes)


def _has_gaps(code: Code) -> bool:
    positions = code.__code_block__()[1]
    return bool(positions.max() >= len(positions))


@lru_cache(maxsize=128)
def _usual_rounds(code: Code) -> tuple[int, int] | None:
    """The place in `USUAL_VERSIONS`, and the length of a round, that send just what this code does."""
    block, positions, _ = code.__code_block__()
    sent = np.sort(positions)
    ends = 1 + sent[np.append(np.diff(sent) > 1, True)]
    starts = [block.positions(version, 1, 1)[0] for version in range(4)]
    for length in np.unique(np.subtract.outer(ends, starts)).tolist():
        for index, versions in enumerate(USUAL_VERSIONS):
            is_enough = parity_columns(block, length) >= LEAST_PARITY_COLUMNS
            if is_enough and np.array_equal(sent_by(block, versions, length), sent):
                return index, length
    return None


def _effect_of_gaps(code: Code) -> Node:
    block, _, sweeps = code.__code_block__()
    rounds = _usual_rounds(code)
    assert rounds is not None
    index, length = rounds
    by_rate = _weights(parity_columns(block, length), GAPPED_PARITY_COLUMNS[block.base_graph - 1])
    return Node._make(
        np.tensordot(by_rate, each[SWEEPS.index(sweeps), index], 1) for each in _nodes(f"gaps_{block.base_graph}")
    )


def _weights(value: float, nodes: tuple[float, ...]) -> Floats:
    """For a straight line in the logarithm."""
    return np.array([np.interp(np.log(value), np.log(nodes), unit) for unit in np.eye(len(nodes))])


@cache
def _nodes(kind: str) -> Node:
    with np.load(NODES_FILE) as arrays:
        return Node._make(arrays[f"{name}_{kind}"].astype(float) for name in Node._fields)
