"""Finding the curves in a result, which may have been sliced, joined to others, or read back from a file."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pandas as pd

from evo._design import METRICS, Design, scheme_of
from evo._design.axes import AXES
from evo._design.results import curves_behind, stored_design
from evo._errors import InputError
from evo._plots.style import as_text
from evo._sweep.sweep import name_of
from evo._validation.validate import Validation


class Source(NamedTuple):
    """Curves of one source share a style. Tables that have lost both design and name are taken to belong together."""

    design: Design | None
    name: str | None = None
    label: str | None = None  # For matplotlib, as it was written.

    @property
    def title(self) -> str | None:
        return self.name or (scheme_of(self.design).title if self.design else None)

    @property
    def text(self) -> str:
        return as_text(self.title or "") if self.label is None else self.label


class Curve(NamedTuple):
    points: pd.DataFrame
    source: Source

    @property
    def is_measured(self) -> bool:
        is_predicted = "outage" in self.points or "summary" in self.points.attrs
        return "fer_high" in self.points or ("ber" in self.points and not is_predicted)


def curves_of(result: object) -> list[Curve]:
    if isinstance(result, Validation):
        return curves_of(result.predicted) + curves_of(result.measured)
    if isinstance(result, pd.DataFrame) and result.empty:
        raise InputError("results: a table has no rows; there is nothing to draw")
    if isinstance(result, pd.DataFrame) and "sweep" in result.attrs and set(AXES) & set(result):
        return list(_of_a_sweep(result))
    if isinstance(result, pd.DataFrame) and "curves" in result.attrs:
        return [curve for table in curves_behind(result) for curve in curves_of(table)]
    if (
        isinstance(result, pd.DataFrame)
        and set(AXES) & set(result)
        and {*METRICS, "throughput", "throughput_share"} & set(result)
    ):
        design = stored_design(result.attrs.get("design"))
        return [
            Curve(points.dropna(axis=1, how="all") if len(points) < len(result) else points, Source(design, name))
            for name, points in _parts(result, is_of_one_design="design" in result.attrs)
        ]
    if isinstance(result, pd.DataFrame) and "outage_gap_db" in result:
        raise InputError("results: this ranking holds no curves; give each result of compare as its own argument")
    raise InputError(f"results: cannot draw this {type(result).__name__} as error rates; give curves of one kind")


def labelled(curves: list[Curve], labels: Sequence[str] | None) -> list[Curve]:
    sources = list(dict.fromkeys(curve.source for curve in curves))
    if labels is None:
        return curves
    check_labels(labels, len(sources), "design")
    return [Curve(points, source._replace(label=labels[sources.index(source)])) for points, source in curves]


def check_labels(labels: Sequence[str], count: int, kind: str) -> None:
    if len(labels) != count or not all(isinstance(each, str) for each in labels):
        raise InputError(f"labels: give a text for each {kind}, of which there are {count}")


def _of_a_sweep(table: pd.DataFrame) -> Iterator[Curve]:
    about = table.attrs["sweep"]
    keys = [key for key in about["keys"] if key in table and key not in AXES]
    done = table.dropna(subset=[axis for axis in AXES if axis in table])
    for _, points in done.groupby(keys, sort=False, dropna=False) if keys else [(None, done)]:
        first = points.head(1).to_dict("records")[0]
        design = stored_design(table.attrs["designs"].get(str(first.get("combination"))))
        points = points.dropna(axis=1, how="all")
        points.attrs = {"axis": "snr_db"} if about["asked"] == ["snr_db"] else {}
        yield Curve(points, Source(design, name_of({key: first[key] for key in keys}) or None))


def _parts(table: pd.DataFrame, is_of_one_design: bool) -> Iterator[tuple[str | None, pd.DataFrame]]:
    """Undo `concat`, which drops the designs. Its `keys`, or a column named `design`, name the parts."""
    if table.index.nlevels > 1 or "design" in table:
        names = table["design"] if "design" in table else table.index.get_level_values(0)
        for name, named in table.groupby(names.to_numpy(), sort=False, dropna=False):
            yield from ((str(name), part) for part in _runs(named))
    elif is_of_one_design or len(parts := _runs(table)) == 1:
        yield None, table
    else:
        yield from ((f"Curve {number}", part) for number, part in enumerate(parts, 1))


def _runs(table: pd.DataFrame) -> list[pd.DataFrame]:
    """A new curve starts where an Eb/N0 or a row's label comes again, or predictions give way to measurements."""
    x = table["ebn0_db" if "ebn0_db" in table else "snr_db"]
    if x.is_monotonic_increasing and x.duplicated().any() and x.nunique() > 1:
        raise InputError("results: this table mixes several curves; join them as pd.concat({name: table, ...})")
    starts, seen, kinds = [0], set[object](), table.filter(["fer_high"]).isna().any(axis=1).to_numpy()
    for row, (label, ebn0_db) in enumerate(x.items()):
        if seen & (marks := {("row", label), ebn0_db}) or (row and kinds[row] != kinds[row - 1]):
            starts.append(row)
            seen.clear()
        seen |= marks
    return [table.iloc[start:end] for start, end in zip(starts, [*starts[1:], None], strict=True)]
