"""Outage, capacity and the normal approximation: one curve for all the designs that share it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from evo._arrays import Floats
from evo._design import scheme_of
from evo._design.axes import Axis
from evo._plots.curves import Curve, Source
from evo._plots.style import GUIDE, as_text

# Probabilities this close lie within the width of a line, as those of rates that differ only by a tail do.
_ALIKE = 0.03
_POINTS = 120
_DOTS = [GUIDE | {"linestyle": (0, (1, gap))} for gap in (1.3, 3.5, 6, 9)]
# Wide and pale, because for long frames it lies under the dots of outage.
_BAND = [{"color": grey, "linewidth": 2.5, "zorder": 1.7} for grey in ("0.8", "0.6", "0.9")]


class _Yardstick(NamedTuple):
    x: Floats
    rates: Floats
    source: Source


def draw_outage(ax: Axes, curves: Sequence[Curve], floor: float, axis: Axis) -> None:
    spanned = np.concatenate([curve.points[axis] for curve in curves])
    x = np.linspace(spanned.min(), spanned.max(), _POINTS)
    designed = {curve.source: scheme_of(curve.source.design) for curve in curves if curve.source.design}
    worked_out = []
    for source, scheme in designed.items():
        ebn0_db = x - scheme.snr_db(0.0) * (axis == "snr_db")
        worked_out.append(_Yardstick(x, np.array([scheme.outage(point) for point in ebn0_db]), source))
    stored = _stored([curve for curve in curves if not curve.source.design], "outage", axis)
    _draw(ax, "Outage", worked_out + stored, floor, _DOTS, curves)


def draw_capacity(ax: Axes, curves: Sequence[Curve], floor: float, axis: Axis) -> None:
    """Without fading, outage is a step that follows the powers. This one holds for all powers."""
    limits: dict[float, tuple[float, Source]] = {}
    for source in dict.fromkeys(curve.source for curve in curves):
        if source.design and (limit_db := scheme_of(source.design).capacity_ebn0_db) is not None:
            on_axis = limit_db + scheme_of(source.design).snr_db(0.0) * (axis == "snr_db")
            limits.setdefault(round(on_axis, 1), (on_axis, source))
    for limit_db, source in limits.values():
        label = "Capacity" if len(limits) == 1 else f"Capacity, {source.text}"
        ax.plot([limit_db, limit_db], [floor, 1], label=label, color=GUIDE["color"], linewidth=0.6)


def draw_normal_approximation(ax: Axes, curves: Sequence[Curve], floor: float, axis: Axis) -> None:
    _draw(ax, "Normal approximation", _stored(curves, "normal_approximation", axis), floor, _BAND, curves)


def _stored(curves: Sequence[Curve], column: str, axis: Axis) -> list[_Yardstick]:
    having = [(points.sort_values(axis), source) for points, source in curves if column in points]
    return [_Yardstick(points[axis].to_numpy(), points[column].to_numpy(), source) for points, source in having]


def _draw(
    ax: Axes, name: str, yardsticks: Sequence[_Yardstick], floor: float, styles: Sequence[Any], curves: Sequence[Curve]
) -> None:
    groups: list[list[_Yardstick]] = []
    for each in yardsticks:
        if group := next((group for group in groups if _are_alike(each, group[0], floor)), None):
            group.append(each)
        else:
            groups.append([each])
    links = [_link(group[0].source) for group in groups]
    is_told_by_link = all(links) and len(set(links)) == len(links) and curves[0].source.label is None
    for index, (group, link) in enumerate(zip(groups, links, strict=True)):
        whose = link if is_told_by_link else "; ".join(each.source.text for each in group)
        is_everyones = len(groups) == 1 and {each.source for each in group} == {curve.source for curve in curves}
        label = name if is_everyones or not whose else f"{name}, {whose}"
        ax.plot(group[0].x, np.maximum(group[0].rates, 1e-30), label=label, **styles[index % len(styles)])


def _are_alike(one: _Yardstick, other: _Yardstick, floor: float) -> bool:
    """Wherever they are in sight."""
    return np.array_equal(one.x, other.x) and np.allclose(
        np.maximum(one.rates, floor), np.maximum(other.rates, floor), rtol=_ALIKE, atol=0
    )


def _link(source: Source) -> str:
    if source.design is None:
        return ""
    rx, tx, users = scheme_of(source.design).antennas
    return as_text(f"{users} users, " * (users > 1) + f"{tx}×{rx}, R={source.design.rate:.2f}")
