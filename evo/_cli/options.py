"""Options that several commands share, and the design that they describe."""

import functools
import math
import os
import re
import warnings
from collections.abc import Callable
from typing import Any

import click

import evo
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


def _numbers(_: click.Context, __: click.Parameter, text: str | None) -> list[float] | None:
    try:
        return None if text is None else parse_numbers(text)
    except ValueError as error:
        raise click.BadParameter(str(error)) from None


def _names(_: click.Context, __: click.Parameter, text: str | None) -> str | list[str] | None:
    return text.split(",") if text and "," in text else text


def _rows(_: click.Context, __: click.Parameter, text: str | None) -> list[list[str]] | None:
    return None if text is None else [row.split(",") for row in text.split(";")]


class _OneOrSeveral(click.types.FloatParamType):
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
        "--ebn0", "ebn0_db", metavar="DB", callback=_numbers, help="Eb/N0 in dB: a list, 6,8, or a range, 6:14:0.5."
    ),
    click.option("--snr", "snr_db", metavar="DB", callback=_numbers, help="The SNR in dB, in place of --ebn0."),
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
    type=_OneOrSeveral(),
    help="The error rate to reach, or each layer's FER.  [default: 1e-2]",
)
metric = click.option(
    "--metric", type=_choice("fer", "sfer", "ber"), help="The error rate that counts.  [default: fer]"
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

run_code = click.option("--run-code", is_flag=True, help="Let a design file run the Python file that it names.")
code_options = group(
    click.argument("design_file", required=False),
    run_code,
    click.option(
        "--code",
        "family",
        metavar="FAMILY",
        help="turbo, convolutional, turbo-hadamard, ldpc, nr-ldpc, nr-transport-block or uncoded.",
    ),
    click.option("--info-bits", type=int, help="Information bits in a frame."),
    click.option("--mcs", type=int, help="An NR transport block of this MCS, which also sets the modulation."),
    click.option("--mcs-table", type=int, help="The MCS's table: 1, 2 or 3.  [default: 1]"),
    click.option("--prbs", type=int, help="The transport block's resource blocks."),
)
GRANT_KEYS = ("mcs", "mcs_table", "prbs")
design_options = group(
    click.option("--tx", "tx_antennas", type=int, help="Transmit antennas."),
    click.option("--rx", "rx_antennas", type=int, help="Receive antennas."),
    click.option("--powers", metavar="LIST", callback=_numbers, help="Layer powers, on any scale."),
    click.option("--layers", type=int, help="This many layers, at equal powers."),
    click.option("--power-error", "power_error_db", type=float, metavar="DB", help="Of each power, in each frame."),
    click.option("--users", metavar="N|LIST", type=_OneOrSeveral(), help="Users, or each one's number of layers."),
    click.option("--path-gains", "path_gains_db", metavar="LIST", callback=_numbers, help="Each user's, in dB."),
    click.option("--spreading", type=int, help="Copies of each codeword."),
    click.option("--pilots", type=int, help="Estimate the gains from this many symbols for each antenna."),
    click.option("--pilot-boost", "pilot_boost_db", type=float, metavar="DB", help="Of the pilots over the data."),
    click.option("--modulation", callback=_names, help="bpsk, qpsk, 16qam, 64qam or 256qam; or one for each layer."),
    click.option("--interleave/--no-interleave", default=None, help="Without it, each codeword is sent in order."),
    click.option("--scramble/--no-scramble", default=None, help="By the sequence of TS 38.211."),
    click.option("--access", help="'superposed', or 'orthogonal' for users that take turns."),
    click.option("--direction", help="'uplink' or 'downlink'."),
    click.option("--rounds", type=int, help="Of HARQ."),
    click.option("--redundancy-versions", metavar="LIST", callback=_numbers, help="Each round's, for NR codes."),
    click.option("--schedule", help="'serial' or 'parallel'."),
    click.option("--receiver", help="'iterative', 'hard-sic' for hard successive cancellation, or 'linear'."),
    click.option("--split", help="For superposition: 'sections' or 'random'."),
    click.option("--scheme", help="idm-repetition (default), idm-superposition, or a rival scheme."),
    click.option("--iterations", type=int, help="Receiver iterations."),
    click.option("--feedback", help="'full', rule (10), or 'decoder', rule (9)."),
    code_options,
)


def given(options: dict[str, Any]) -> dict[str, Any]:
    """Options that were left out keep the verb's own defaults."""
    return {key: value for key, value in options.items() if value is not None}


def take_code(options: dict[str, Any], current: dict[str, Any]) -> dict[str, Any]:
    """Remove the code's options, and return its settings with them applied."""
    changes = given({key: options.pop(key) for key in ("family", "info_bits", *GRANT_KEYS)})
    if changes.keys() & GRANT_KEYS:
        changes.setdefault("family", "nr-transport-block")
    return current | changes if changes.get("family") in (None, current.get("family")) else changes


def take_file(options: dict[str, Any]) -> "evo.Design | None":
    path, run_code = options.pop("design_file"), options.pop("run_code")
    return None if path is None else evo.Design.load(path, run_code=run_code)


def take_settings(options: dict[str, Any]) -> dict[str, Any]:
    """Remove the design's options, and return its settings: those of the file, with the options on top."""
    from evo._design.idm_settings import with_changes
    from evo._design.keys import IdmKeys
    from evo._settings import plain

    from_file = take_file(options)
    settings = {} if from_file is None else plain(from_file)
    changes = given({key: options.pop(key) for key in IdmKeys.key_names() if key in options})
    settings = with_changes(settings, changes)
    if options["mcs"] is not None and "modulation" not in changes:
        settings.pop("modulation", None)
    if isinstance(codes := settings.get("code", {}), list):
        codes = [take_code(dict(options), code) for code in codes]
        settings["code"], _ = codes, take_code(options, {})
    elif code := take_code(options, codes):
        settings["code"] = code
    if from_file is None and not {"tx_antennas", "users"} & set(changes):
        raise InputError("tx_antennas: missing; give a design file, or --tx")
    return settings


def take_design(options: dict[str, Any]) -> "evo.Design":
    return evo.Design(**take_settings(options))
