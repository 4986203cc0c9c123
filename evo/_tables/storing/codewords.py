"""The table of a frame of several codewords, from that of one."""

from typing import Any

import numpy as np

from evo._settings import digest, identity, plain
from evo._tables.storing.table_file import FLOOR_COLUMN, Rows, step_columns
from evo.codes import Code


def for_frame(rows: Rows, code: Code) -> Rows:
    """`rows` are those of `code.__codeword__()`. The codewords fail independently, and the frame if any does."""
    codeword, count = code.__codeword__()
    if codeword is code:
        return rows
    data = rows.data.copy()
    g = data["g"]
    errors = data["frame_errors"]
    ber = data["bit_errors"] / (data["frames"] * codeword.info_bits)
    data["g"] = 1 - (1 - g) ** count
    # The evidence is the same errors, in fewer frames.
    data["frames"] = np.ceil((errors / data["g"]).where(errors > 0, data["frames"] / count) - 1e-6).astype(int)
    data["bit_errors"] = np.ceil(ber * data["frames"] * code.info_bits - 1e-6).astype(int)
    data["f_spread"] /= np.sqrt(count)
    if FLOOR_COLUMN in data:
        data[FLOOR_COLUMN] = (count * data[FLOOR_COLUMN]).clip(upper=1)
    if count > 1:
        # Where most frames hold a codeword that fails, the median frame ends at the mean variance.
        steps = step_columns(rows.info["iterations"])
        data[steps] = data[steps].clip(lower=data["f"].where(data["g"] > 0.5, 0), axis=0)
    own: dict[str, Any] = {"code": plain(code), "fingerprint": digest(identity(code)), "codewords": count}
    return Rows(data, rows.info | own | {"info_bits": code.info_bits, "length": code.length})
