"""Options that several commands share, and the design that they describe."""

import functools
import math
import os
import re
import warnings
from collections.abc import Callable
from typing import Any

import click

from evo._errors import InputError
from evo._files import Kind, check_writable

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

_MAX_POINTS = 10_000
_KEYS_OF_FLAGS = {
    "tx": "tx_antennas",
    "rx": "rx_antennas",
    "info_bits": "code.info_bits",
    "mcs": "code.mcs",
    "mcs_table": "code.mcs_table",
    "prbs": "code.prbs",
    "mimo_layers": "code.mimo_layers",
    "doppler": "channel.doppler_hz",
    "profile": "channel.profile",
    **{name: f"{name}_db" for name in ("ebn0", "snr", "rho", "margin", "path_gains", "pilot_boost")},
    **{name: f"{name}_db" for name in ("power_error", "max_power")},
}


def parse_numbers(text: str) -> list[float]:
    """Numbers and ranges, apart by commas. `first:last` or `first:last:step` includes both ends."""
    numbers: list[float] = []
    for part in text.strip("[] ").replace("\N{MINUS SIGN}", "-").replace(",", " ").split() or [""]:
        try:
            fields = [float(field) for field in part.split(":")]
        except ValueError:
            fields = []
        if not 1 <= len(fields) <= 3 or not all(map(math.isfinite, fields)):
            raise ValueError(f"cannot read {part!r}; give numbers such as 6,8.5 or a range such as 6:14:0.5")
        first, last, step = fields[0], fields[min(1, len(fields) - 1)], fields[2] if len(fields) == 3 else 1.0
        if len(fields) == 3 and step > last > 0 and math.isclose(round(steps := (step - first) / last), steps):
            raise ValueError(
                f"{part} looks like MATLAB's first:step:last, and evo takes first:last:step; write "
                f"{first:g}:{step:g}:{last:g} for steps of {last:g}, or list the points"
            )
        if step <= 0 or last < first or 0 < last - first < step * (1 - 1e-9):
            raise ValueError(f"{part!r} is not a usable range; write first:last:step, rising, such as 6:14:0.5")
        count = (last - first) / step + 1e-9
        if len(numbers) + count >= _MAX_POINTS:
            raise ValueError(f"more than {_MAX_POINTS} points; use a larger step")
        numbers += [float(f"{first + i * step:.12g}") if i else first for i in range(int(count) + 1)]
        if not math.isclose(numbers[-1], last, abs_tol=1e-6 * step):
            warnings.warn(f"{part} is read as first:last:step, so it ends at {numbers[-1]:g}", stacklevel=1)
    return [0.0 if ":" in text and abs(number) < 1e-12 else number for number in numbers]


def numbers_in(_: click.Context, __: click.Parameter, text: str | None) -> list[float] | None:
    try:
        return None if text is None else parse_numbers(text)
    except ValueError as error:
        raise click.BadParameter(str(error)) from None


def names_in(_: click.Context, __: click.Parameter, text: str | None) -> str | list[str] | None:
    return text.split(",") if text and "," in text else text


def _rows(_: click.Context, __: click.Parameter, text: str | None) -> list[list[str]] | None:
    return None if text is None else [row.split(",") for row in text.split(";")]


class OneOrSeveral(click.types.FloatParamType):
    def convert(self, value: Any, parameter: click.Parameter | None, context: click.Context | None) -> Any:
        try:
            numbers = parse_numbers(str(value))
        except ValueError as error:
            self.fail(str(error), parameter, context)
        return numbers[0] if len(numbers) == 1 else numbers


def _swept(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> dict[str, list[Any]]:
    over: dict[str, list[Any]] = {}
    for text in texts:
        key, _, values = text.partition("=")
        key = key.strip().replace("-", "_")
        key = _KEYS_OF_FLAGS.get(key, key)
        if key in over or not values.strip():
            raise click.BadParameter(f"give each key once, with its values, such as users=2,4, not {text!r}")
        try:
            over[key] = [value for word in re.split(r",(?![^\[]*\])", values) for value in _values_of(word.strip())]
        except ValueError as error:
            raise click.BadParameter(str(error)) from None
    return over


def _values_of(word: str) -> list[Any]:
    """A number, a range, a name, or a list in square brackets."""
    if word.startswith("["):
        return [[value for each in word.strip("[]").split(",") for value in _values_of(each.strip())]]
    if re.fullmatch(r"[-+\N{MINUS SIGN}.\d:e]*", word):
        return [int(number) if number.is_integer() else number for number in parse_numbers(word)]
    return [{"true": True, "false": False, "none": None}.get(word.lower(), word)]


def _claimed(context: click.Context, option: click.Parameter, path: str | None) -> str | None:
    """One file cannot take two of a command's outputs."""
    if path is not None:
        other = context.meta.setdefault(f"evo.{os.path.realpath(os.path.expanduser(path))}", option)
        if other is not option:
            raise InputError(f"{option.opts[-1]} and {other.opts[-1]} both name {path}; give each its own file")
    return path


def _figure(context: click.Context, option: click.Parameter, path: str | None) -> str | None:
    if path is not None:
        from evo._plots import check_figure_path

        check_figure_path(path)
    return _claimed(context, option, path)


def _choice(*names: str) -> click.Choice[str]:
    return click.Choice(names, case_sensitive=False)


def group(*decorators: Decorator) -> Decorator:
    return lambda command: functools.reduce(lambda done, each: each(done), reversed(decorators), command)


def output(kind: Kind) -> Decorator:
    def checked(context: click.Context, option: click.Parameter, path: str | None) -> str | None:
        if path is not None:
            check_writable(path, kind)
        return _claimed(context, option, path)

    return click.option("-o", "--output", metavar="FILE", callback=checked, help=f"Write the {kind} to this file.")


def figure(flag: str, what: str) -> Decorator:
    return click.option(flag, metavar="FILE", callback=_figure, help=what)


ebn0 = group(
    click.option(
        "--ebn0", "ebn0_db", metavar="DB", callback=numbers_in, help="Eb/N0 in dB: a list, 6,8, or a range, 6:14:0.5."
    ),
    click.option("--snr", "snr_db", metavar="DB", callback=numbers_in, help="The SNR in dB, in place of --ebn0."),
)
one_channel = group(
    click.option("--ebn0", "ebn0_db", type=float, metavar="DB", help="Eb/N0 in dB."),
    click.option("--snr", "snr_db", type=float, metavar="DB", help="The mean SNR in dB, in place of --ebn0."),
    click.option("--rho", "rho_db", type=float, metavar="DB", help="Or the instantaneous SNR, over all antennas."),
    click.option(
        "--gains", callback=_rows, help="Amplitudes, such as 1,0.6+0.8j; a semicolon starts the next receive antenna."
    ),
)
target = click.option("--target", type=float, help="The error rate to reach.  [default: 1e-2]")
targets = click.option(
    "--target",
    metavar="RATE|LIST",
    type=OneOrSeveral(),
    help="The error rate to reach, or each layer's FER.  [default: 1e-2]",
)
metric = click.option(
    "--metric", type=_choice("fer", "sfer", "ber", "throughput_share"), help="What counts.  [default: fer]"
)
per_layer = click.option("--per-layer", is_flag=True, help="Add each layer's FER.")
table = click.option("--table", metavar="FILE", help="Use this transfer table, not the code's usual one.")
model = click.option("--model", type=_choice("finite", "mean"), help="'mean' is the paper's plain evolution.")
style = click.option(
    "--format", "style", type=_choice("table", "csv", "json", "latex"), default="table", show_default=True
)
plot = figure("--plot", "Save a plot, as .png, .pdf, .eps or .svg.")
results = group(style, plot)
curves = group(
    results,
    click.option("--plot-metric", metavar="LIST", help="What to plot, such as fer,sfer, users, rounds or throughput."),
    click.option("--axis", metavar="KEY", help="What to plot it against: ebn0_db, snr_db or a swept key."),
    click.option("--show", metavar="LIST", help="Only these curves, such as bound,simulated."),
)

sweep = click.option(
    "--sweep", metavar="KEY=LIST", multiple=True, callback=_swept, help="Run for each value, such as users=2,4."
)
resumed_sweep = click.option(
    "--resume", metavar="FILE", callback=_claimed, help="With --sweep: save and reuse results."
)
local_workers = click.option("--workers", type=int, help="Workers on this machine.  [default: one for each core]")
quiet = click.option("-q", "--quiet", "progress", flag_value=False, default=True, help="Show no progress.")
workers = group(
    click.option("--seed", type=int, help="The same seed gives the same result.  [default: 0]"),
    local_workers,
    click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster with this scheduler."),
    quiet,
)
long_run = group(
    click.option("--max-seconds", type=float, help="Stop after this long."),
    click.option(
        "--resume",
        metavar="FILE",
        callback=_claimed,
        help="Save counts to this file as they come, and reuse those in it.",
    ),
    workers,
)
method = click.option("--method", type=_choice("auto", "guided", "stratified", "plain"), help="How to sample fading.")
simulation = group(
    click.option("--precision", type=float, help="Stop at this relative half-width of the interval.  [default: 0.1]"),
    click.option("--max-errors", type=int, help="Stop at this many super-frames in error."),
    click.option("--max-frames", type=int, help="Stop at this many super-frames."),
    method,
    long_run,
)


def given(options: dict[str, Any]) -> dict[str, Any]:
    """Options that were left out keep the verb's own defaults."""
    return {key: value for key, value in options.items() if value is not None}
