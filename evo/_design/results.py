"""What a result's `attrs` hold. pandas copies them with every slice, compares them in `concat`, and saves them as JSON.

So a summary must be plain data, and the objects here are dicts of plain data underneath.
"""

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from evo._design.design import Design
from evo._design.files import programs_in
from evo._errors import InputError
from evo._settings import plain

if TYPE_CHECKING:
    import pandas as pd


class StoredDesign(Design, dict[str, str]):  # type: ignore[misc]
    """A design that JSON and Parquet see as `{"json": its keys}`: one shape, whatever its scheme and code."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self["json"] = json.dumps(plain(self), default=lambda array: "an array")

    def __ne__(self, other: object) -> bool:
        return not self == other


def stored_design(stored: Any) -> Design | None:
    """The design of a result, perhaps one read from a file. None if it is lost, or would run a user's Python file."""
    if isinstance(stored, Design):
        return stored
    with suppress(InputError, LookupError, TypeError):
        if not programs_in(settings := json.loads(stored["json"])):
            return Design(**settings)
    return None


class StoredDesigns(dict[str, Any]):
    """Those of a sweep, by the number of each one's combination."""

    def __init__(self, designs: Iterable[Design | None]) -> None:
        self.update(
            {str(number): StoredDesign(**each.__keywords__()) for number, each in enumerate(designs, 1) if each}
        )

    def __deepcopy__(self, memo: object) -> "StoredDesigns":
        return self


class StoredCurves(dict[str, Any]):
    """The curves behind the rows of a comparison. Iterating gives them as tables."""

    def __init__(self, curves: Iterable["pd.DataFrame"], rows: "pd.DataFrame") -> None:
        self["curves"] = [
            {"design": name, "ebn0_db": ebn0_db, "columns": curve.to_dict("list"), "attrs": curve.attrs}
            for curve, name, ebn0_db in zip(curves, rows["design"], rows["ebn0_db"], strict=True)
        ]

    def __iter__(self) -> Iterator[Any]:
        return map(_as_table, self["curves"])

    def __deepcopy__(self, memo: object) -> "StoredCurves":
        return self


def curves_behind(rows: "pd.DataFrame") -> list["pd.DataFrame"]:
    """The curve of each row that a comparison still has, in the rows' order. Names may repeat, or have been changed."""
    if not {"design", "ebn0_db"} & set(rows):
        raise InputError("results: keep the column 'design' of a comparison, which says what to draw")
    stored, chosen = rows.attrs["curves"]["curves"], list[int]()
    for row in rows.to_dict("records"):
        unlikeness = [
            (row.get("design") != each["design"], _distance(row.get("ebn0_db"), each["ebn0_db"]), place in chosen)
            for place, each in enumerate(stored)
        ]
        chosen.append(unlikeness.index(min(unlikeness)))
    return [_as_table(stored[place]) for place in dict.fromkeys(chosen)]


def _distance(one: float | None, other: float) -> float:
    if one is None or str(one) == str(other):  # As text, NaN equals NaN.
        return 0.0
    return min(float("inf"), abs(one - other))


def _as_table(stored: dict[str, Any]) -> "pd.DataFrame":
    import pandas as pd

    table = pd.DataFrame(stored["columns"])
    table.attrs = stored["attrs"]
    return table
