"""Gains from a table, by what its header calls each column: real and imaginary parts, or magnitude and phase."""

import json
import re
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evo._array_files import Table, are_whole, name_words
from evo._arrays import Floats, Ints
from evo._errors import InputError
from evo.channels._stack_files.axes import Axes
from evo.channels._stack_files.checks import TELLING_COUNT

_ROLES = {
    "real": re.compile("re|real|inphase"),
    "imaginary": re.compile("im|imag|imaginary|quadrature"),
    "phase": re.compile("ph|pha|phase|phi|theta|ang|angle|arg|deg|degrees?|°|rad|radians?"),
    "power": re.compile("pow|powers?|pwr|energy|squared?|sq|[mun]?watts?|mw"),
    "magnitude": re.compile("mag|magnitudes?|abs|amp|ampl|amplitudes?|modulus|dbm?"),
    "unclear": re.compile(r"\w*gains?|snr|sinr|rssi|rsrp|levels?|\w*loss(es)?|(fs)?pl|att|atten\w*"),
}
_FADING_DB = 3  # A loss may be measured from its mean, and then be a little negative.
_LOSS = re.compile(r"\w*loss(es)?|(fs)?pl|att|atten\w*")
_GAIN = re.compile(r"[ghs]|ch|channel|fading|csi|rx|tx|sc|subcarrier|ant|antenna|user|ue|-?\d+|in|value")
_REAL, _IMAGINARY = ("r", "re", "real"), ("i", "im", "imag", "imaginary")
_POLAR = tuple(product(("mag", "magnitude", "abs", "amp", "amplitude"), ("ph", "phase", "ang", "angle", "arg")))
_PARTNERS = (*product(_REAL, _IMAGINARY), ("i", "q"), *_POLAR)
_LETTER_ROLES = ({"i": "real", "q": "imaginary"}, {"r": "real", "i": "imaginary"})
_AXIS_WORDS = {
    "subcarriers": {"subcarrier", "carrier", "sc", "tone", "freq", "frequency"},
    "rx": {"rx", "antenna", "ant"},
    "tx": {"tx", "antenna", "ant", "user", "ue"},
    "taps": {"tap", "delay"},
}
_NUMBERED_AXIS = re.compile(r"\b(rx|tx|sc|subcarrier|tone) (-?\d+)")
_STATED_DECIBELS = re.compile(r"(?<![\w.])[\d.]+ ?dB")  # A title's "SNR 10 dB" is not the unit of a column.
_IN_DECIBELS = re.compile(r"(?:\bin |[(\[]|units?\W{1,3})dbm?\b", re.IGNORECASE)
_NOT_AMPLITUDES = re.compile(
    r"(?:\bin |[(\[_]|units?\W{1,3})(?:dbm?|degrees?|deg)\b"
    r"|\b(?:mag|amp|abs)\w*\W+(?:and )?(?:phase|angle)|\|\w+\|(?:\^2|²)",
    re.IGNORECASE,
)


def gains_in(table: Table, axes: Axes | None) -> NDArray[Any]:
    """With "parts" among the `axes`, the parts stay apart, in the order that those give."""
    _check_labels(table, axes or ("draws",))
    _check_columns(table)
    table = _by_number(table)
    _check_order(table.names, axes)
    values, roles = table.values, _roles(table.names)
    if values.imag.any():
        return values
    values = np.array(values.real)
    is_paired = bool({"imaginary", "phase"} & set(roles))
    if not is_paired and not all(roles):  # Such words in only some of the cells are more likely a title's.
        roles = [""] * len(roles)
        _check_titles(table.preamble, _NOT_AMPLITUDES)
    elif "imaginary" not in roles and not {"db", "dbm"} & set(_words(" ".join(table.names))):
        _check_titles(table.preamble[:-1], _IN_DECIBELS)
    for at, (name, role) in enumerate(zip(table.names, roles, strict=True)):
        values[:, at] = _linear(values[:, at], name, role, "phase" in roles)
    if not is_paired:
        return values

    first, second = _pairs(table.names, roles)
    is_polar = np.array(roles)[second] == "phase"
    with np.errstate(invalid="ignore"):  # What is not finite is refused later, with its place.
        gains = np.where(
            is_polar, values[:, first] * np.exp(1j * values[:, second]), values[:, first] + 1j * values[:, second]
        )
    if axes is None or "parts" not in axes:
        return np.asarray(gains)
    if axes[-1] == "parts":
        return np.stack([gains.real, gains.imag], axis=-1).reshape(values.shape)
    if axes.index("parts") == 1:
        return np.hstack([gains.real, gains.imag])
    values[:, np.minimum(first, second)], values[:, np.maximum(first, second)] = gains.real, gains.imag
    return values


def _check_titles(lines: tuple[str, ...], doubtful: re.Pattern[str]) -> None:
    for number, line in enumerate(lines, 1):
        if found := doubtful.search(line):
            raise InputError(
                f"line {number} has {found[0].strip('([_')!r}, so these may not be amplitudes; name the columns, "
                "as in re,im or mag_db,phase_deg, or remove that line if they are"
            )


def check_real_array(name: str, others: list[str]) -> None:
    """Refuse real numbers whose name shows them to be no whole gains. `others` have the same shape."""
    as_it_is, lower = f'variable = ["{name}"] takes it as it is', name.lower()
    for pair in _PARTNERS:
        for own, partner in (pair, pair[::-1]):
            spellings = {lower[: at.start()] + partner + lower[at.end() :] for at in re.finditer(own, lower)}
            if other := next((each for each in others if each.lower() in spellings), None):
                both = json.dumps([name, other] if own == pair[0] else [other, name])
                remedy = "save them as one complex array" if pair in _POLAR else f"give variable = {both}"
                raise InputError(f"{name!r} and {other!r} seem to be two parts of the gains; {remedy}, or {as_it_is}")
    if _role_of(words := _words(name)) in ("power", "unclear") or {"db", "dbm"} & set(words):
        raise InputError(f"{name!r} may not hold amplitudes, but powers or dB; save amplitudes, or {as_it_is}")


def check_parts(names: list[str]) -> None:
    if len(names) == 2 and "phase" in _roles(names):
        raise ValueError("names a phase, and two arrays must be a real and an imaginary part; save one complex array")


def _by_number(table: Table) -> Table:
    """Names sorted as text, such as sc1, sc10, sc2, go back to the order of their numbers."""
    found = [re.findall(r"-?\d+", name) for name in table.names]
    if any(len(each) != 1 for each in found):
        return table
    numbers = [int(each[0]) for each in found]
    distinct = list(dict.fromkeys(numbers))
    is_a_run = min(distinct) in (0, 1) and max(distinct) - min(distinct) == len(distinct) - 1
    if not is_a_run or distinct == sorted(distinct) or (len(distinct) < len(numbers) and not all(_roles(table.names))):
        return table
    order = np.argsort(numbers, kind="stable")
    return replace(table, values=table.values[:, order], names=[table.names[at] for at in order])


def _words(name: str) -> list[str]:
    name = re.sub("in[-_ ]?phase", "inphase", name, flags=re.IGNORECASE)
    name = re.sub(r"(?i:db(m?))(?![a-z])", r" db\1 ", name)
    return name_words(re.sub(r"(\^|\*\*) ?2|²|(?<![A-Za-z])mW", " power ", name))


def _role_of(words: list[str]) -> str:
    return next((role for role, form in _ROLES.items() if any(map(form.fullmatch, words))), "")


def _roles(names: list[str]) -> list[str]:
    words = [_words(_STATED_DECIBELS.sub("", name)) for name in names]
    roles = [_role_of(each) for each in words]
    for letters in _LETTER_ROLES:  # Single letters mean parts only if half of the columns have each.
        lettered = [[letters[word] for word in each if word in letters] for each in words]
        if set(roles) <= {"", "unclear"} and all(2 * lettered.count([role]) == len(names) for role in letters.values()):
            return [each[0] for each in lettered]
    return roles


def _linear(column: Floats, name: str, role: str, has_phase: bool) -> Floats:
    """An amplitude, or a phase in radians."""
    words = set(_words(name))
    is_loss = any(map(_LOSS.fullmatch, words))
    if role == "phase":
        return _radians(column, name)
    if role not in ("magnitude", "power", "unclear"):
        return column
    if words & {"db", "dbm"}:
        is_gain = any(_role_of([word]) for word in words - {"db"}) or all(map(_GAIN.fullmatch, words - {"db"}))
        if not (is_gain or is_loss or has_phase):
            raise InputError(f"column {name!r} may be a gain or a loss; name it gain_db or loss_db")
        if is_loss and np.median(column) < -_FADING_DB:
            raise InputError(f"column {name!r} is mostly negative, as a gain would be; name it gain_db, or negate it")
        gain_db = -column if is_loss else column
        return np.asarray(10 ** (gain_db.clip(max=1000) / 20))
    if is_loss or (role == "unclear" and not has_phase):
        raise InputError(
            f"column {name!r} may hold amplitudes, powers, or either a gain or a loss in dB; "
            "name it amplitude (or h, if they have signs), power, gain_db or loss_db"
        )
    if (column < 0).any():
        raise InputError(f"column {name!r} has negative numbers; if they are in dB, add that to its name, as in mag_db")
    return np.sqrt(column) if role == "power" else column


def _radians(column: Floats, name: str) -> Floats:
    words = set(name_words(name))
    if words & {"deg", "degree", "degrees", "°"}:
        return np.deg2rad(column)
    if not words & {"rad", "radian", "radians"} and (abs(column) > 2.001 * np.pi).any():
        raise InputError(f"column {name!r} goes beyond 2π; add its unit to its name, as in phase_deg or phase_rad")
    return column


def _pairs(names: list[str], roles: list[str]) -> tuple[Ints, Ints]:
    """The columns of each gain's real part or magnitude, and those of its imaginary part or phase."""
    partners: dict[tuple[object, ...], tuple[list[int], list[int]]] = {}
    for at, (name, role) in enumerate(zip(names, roles, strict=True)):
        words = _words(name)
        rest = [word for word in words if word not in ("i", "q", "r", "part", "path") and not _role_of([word])]
        key = (role in ("real", "imaginary"), *rest) if role else (None, at)
        partners.setdefault(key, ([], []))[role in ("imaginary", "phase")].append(at)
    pairs: list[tuple[int, int]] = []
    for first, second in partners.values():
        if len(first) != len(second):
            raise InputError(
                f"column {names[max(first, second, key=len)[-1]]!r} has no partner; remove it, or name the two "
                "parts of each gain alike, as in h1_re,h1_im or h1_mag,h1_phase"
            )
        pairs += zip(first, second, strict=True)
    firsts, seconds = np.array(sorted(pairs, key=min)).T
    return firsts, seconds


def _check_labels(table: Table, axes: Axes) -> None:
    """They can be left out only if the rows are what the axes say."""
    for name, column in table.labels.items():
        named = [axis for axis, words in _AXIS_WORDS.items() if words & set(name_words(name))]
        runs = np.diff(np.flatnonzero(np.diff(column, prepend=np.inf, append=np.inf)))
        is_in_groups = len(runs) > 1 and runs[0] > 1 and (runs == runs[0]).all() and not named
        is_quantity = {"rssi", "snr", "noise", "time", "timestamp", "mcs", "run"} & set(name_words(name))
        if len(runs) > 1 and not is_quantity and (is_in_groups or (named and axes[0] not in named)):
            raise InputError(
                f"column {name!r} shows that a row is not a whole draw; give a row for each draw, with a column "
                "for each subcarrier and antenna, or remove that column"
            )


def _check_order(names: list[str], axes: Axes | None) -> None:
    """Names such as rx1_tx2 or sc5 say which axes the columns run over, and which of them changes fastest."""
    numbers = [dict(_NUMBERED_AXIS.findall(" ".join(name_words(name)))) for name in names]
    shared = set.intersection(*map(set, numbers))
    first_change = {
        key: next((at for at, each in enumerate(numbers) if each[key] != numbers[0][key]), 0) for key in shared
    }
    varying = sorted((key for key in shared if first_change[key]), key=first_change.__getitem__, reverse=True)
    order = [key if key in ("rx", "tx") else "subcarriers" for key in varying]
    if order != [axis for axis in axes or ("rx", "tx") if axis in order]:
        raise InputError(f'its header gives the axes "draws, {", ".join(order)}"; set `axes` to agree with that')


def _check_columns(table: Table) -> None:
    """Refuse one that is of another kind than the rest, as a time or a second index would be."""
    values = table.values
    if len(values) < TELLING_COUNT or values.shape[1] < 2 or not np.isfinite(values).all():
        return
    steps = np.diff(values.real, axis=0)
    is_real, varies = ~values.imag.any(axis=0), steps.any(axis=0)
    is_one_signed = (values.real >= 0).all(axis=0) | (values.real <= 0).all(axis=0)
    is_whole = np.array([are_whole(column[:1000].real) for column in values.T])
    kinds = {
        "only rises": is_real & (steps >= 0).all(axis=0),
        "holds only whole numbers": is_real & is_whole,
        "holds only real numbers of one sign": is_real & is_one_signed & ~is_real.all(),
    }
    for kind, is_so in kinds.items():
        # Magnitudes or phases may well be rounded when the others are not.
        odd = [at for at in np.flatnonzero(is_so & varies) if not _roles([table.names[at]])[0]]
        if odd and 2 * len(odd) <= np.count_nonzero(varies):
            name = repr(table.names[odd[0]]) if table.names[odd[0]] else f"{odd[0] + 1 + len(table.labels)}"
            raise InputError(
                f"column {name} {kind}, unlike the others, so it is no gain; remove it, or head it 'index'"
            )
