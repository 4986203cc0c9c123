"""Where a code's table comes from: the package and its surface, the user's cache, or a calibration on first use."""

import math
import os
import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

from evo._errors import InputError
from evo._files import write_text
from evo._montecarlo.runner import RunOptions
from evo._settings import digest, identity
from evo._tables.lookup.from_surface import is_on_surface, surface_rows
from evo._tables.measuring.measure import DEFAULT_RESOLUTION, measure
from evo._tables.storing.table_file import Rows, parse_settings, parse_table, read_table, to_csv
from evo._version import SHIPPED_TABLES
from evo.codes import Code
from evo.codes._families import as_code

# A table is deepened unasked only while length / resolution is under this, which is half a minute of one core.
_DEEPEST_BITS = 2**26
_MOST_DECADES = 5


def shipped_codes() -> list[Code]:
    return [as_code(settings["code"]) for settings in _shipped().values()]


@cache
def _shipped() -> dict[Path, dict[str, Any]]:
    return {path: parse_settings(path.read_text("utf-8").split("\n")) for path in sorted(SHIPPED_TABLES.glob("*.csv"))}


def affordable(code: Code, resolution: float) -> float:
    """The resolution of the table that serves: a power of ten, as fine as is asked or as a short wait allows."""
    asked = math.ceil(round(-math.log10(resolution), 6))
    allowed = math.floor(math.log10(_DEEPEST_BITS / code.length))
    return min(10.0 ** -min(asked, allowed, _MOST_DECADES), DEFAULT_RESOLUTION)


def cache_folder() -> Path:
    return Path(os.environ.get("EVO_CACHE_DIR") or user_cache_path("snr-evo"))


def cache_path(code: Code, resolution: float = DEFAULT_RESOLUTION) -> Path:
    name = f"{identity(code)['family']}-{code.info_bits}-{digest(identity(code))}-to-{resolution:.0e}.csv"
    return cache_folder() / name


def has_table(code: Code) -> bool:
    """Can its usual table be had without calibrating?"""
    code = code.__codeword__()[0]
    fingerprint = digest(identity(code))
    is_shipped = any(each["fingerprint"] == fingerprint for each in _shipped().values())
    return is_shipped or is_on_surface(code) or cache_path(code).exists()


def usual_rows(code: Code, resolution: float, options: RunOptions) -> Rows:
    """They depend on the code and the resolution alone, so no answer depends on what is cached."""
    fingerprint = digest(identity(code))
    path = cache_path(code, resolution)
    for shipped, settings in _shipped().items():
        if settings["fingerprint"] == fingerprint and settings["resolution"] <= resolution:
            return read_table(shipped)
    if resolution >= DEFAULT_RESOLUTION and is_on_surface(code):
        return surface_rows(code)
    with suppress(InputError):  # Missing or damaged. Either way the remedy is to calibrate.
        rows = read_table(path)
        if rows.info.get("fingerprint") in (None, fingerprint):
            return rows
    text = to_csv(*measure(code, options, resolution))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        # Processes that race here write the same table, and each replaces the file whole.
        write_text(path, text)
    except (OSError, InputError):
        message = f"cannot keep the table in {path.parent}; set EVO_CACHE_DIR, or it is calibrated on every run"
        warnings.warn(message, RuntimeWarning, stacklevel=1)
    return parse_table(text)  # As later runs will see it, rounding and all.
