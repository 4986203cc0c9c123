"""The `plot` verb. It draws results, and computes nothing."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from evo._arguments import choice
from evo._curves import SHARE
from evo._design.axes import AXES, Axis
from evo._errors import InputError
from evo._files import PathLike, check_writable, replacing
from evo._plots.curves import Curve, curves_of, labelled
from evo._plots.delivery import DELIVERY_LABELS, draw_delivery
from evo._plots.error_rates import draw_error_rates
from evo._plots.evolution import draw_evolution, draw_table
from evo._plots.exit_chart import MOST_PANELS, draw_exit_chart, layers_to_draw
from evo._plots.legend import add_legend
from evo._plots.price import draw_price
from evo._plots.style import new_panels
from evo._plots.sweep import draw_sweeps, is_against_a_key
from evo._tables.lookup.table import TransferTable
from evo._validation.validate import Validation

__all__ = ["check_figure_path", "plot"]

_FORMATS = ("png", "pdf", "eps", "svg")
_KINDS = ("predicted", "bound", "paper bound", "simulated", "limit", "floor")


def plot(
    *results: pd.DataFrame | Validation | TransferTable,
    ax: Axes | Figure | SubFigure | None = None,
    metric: str | Sequence[str] | None = None,
    axis: str | None = None,
    show: str | Sequence[str] | None = None,
    labels: str | Sequence[str] | None = None,
    bounds: bool | None = None,
    outage: bool = True,
    path: PathLike | None = None,
) -> Axes:
    """Draw any results of `assess`, `simulate`, `validate` and `compare`, or one of the other verbs'.

    Lines are predictions, and are pale where they rest on the extrapolated tail of a code's table.
    Thin lines with crosses are bounds. Open markers are measurements, with their 95%
    intervals; a rate that is not resolved is only its range, and one with no errors an arrow down from its upper limit.
    Legends use each design's `label`. A new figure is 3.5 inches wide, a journal's column, with 8-point text.

    Args:
        ax: Draw on these axes, or in this figure or subfigure, and not in a new figure. For `evolve`, this leaves out
            the tunnel's panel. An EXIT chart then has one level, and otherwise up to four; slice it by `layer` to
            choose them.
        metric: "fer", "sfer", "ber", "users" for each user's FER, "rounds" for each round's, a column such as
            "fer_user2" or "fer_layer1", or several of these. Or, alone, "throughput", "throughput_share" or
            "mean_rounds". By default, the metric of a validation or comparison; otherwise FER. One design also gets
            SFER, with each user's FER if there are up to four; or with HARQ, its rounds.
        axis: "ebn0_db" or "snr_db". By default, the SNR for throughput and for results that were asked for by SNR.
            A sweep can also be drawn against any of its keys, and `metric` is then any of its columns.
        show: Only these of "predicted", "bound", "paper bound", "simulated", "limit" and "floor".
        labels: One for each design, or for each line of a sweep. They go to matplotlib as written, so may hold maths.
        bounds: Draw any bounds. By default, only for one design.
        outage: Draw outage. Designs share a curve if their probabilities agree to 3%.
        path: Also save the figure, as PNG, PDF, EPS or SVG.

    >>> curve = assess(Design(tx_antennas=2), range(5, 16))
    >>> [line.get_label() for line in plot(curve, path="fer.pdf").lines]
    ['FER, predicted', 'FER, bound', 'Outage']
    """
    if not results:
        raise InputError("results: give at least one, such as that of assess or simulate")
    if path is not None:
        check_figure_path(path)
    if isinstance(ax, Figure | SubFigure):
        ax = ax.axes[0] if ax.axes else ax.add_subplot()
    if ax is not None and not isinstance(ax, Axes):
        raise InputError(f"ax: give one of matplotlib's axes, or a figure, not {ax!r:.60}")
    metrics = [metric] if isinstance(metric, str) else list(metric or ())
    labels = None if labels is None else [labels] if isinstance(labels, str) else list(labels)
    is_new = ax is None
    sweeps = [each for each in results if isinstance(each, pd.DataFrame) and "sweep" in each.attrs]
    alone = results[0] if len(results) == 1 and not sweeps else None
    is_of_one_channel = isinstance(alone, pd.DataFrame) and "gamma_db" in alone
    is_ranking = isinstance(alone, pd.DataFrame) and {"work", "code", "stage", "outage_gap_db"} <= set(alone)
    choices = {"axis": axis, "metric": metrics, "show": show, "labels": labels}
    if is_of_one_channel or is_ranking or isinstance(alone, TransferTable):
        for name in filter(choices.get, choices):
            raise InputError(f"{name}: this result has only one kind of plot; leave it out")
    if is_against_a_key(results, axis):
        if show is not None:
            raise InputError("show: against a swept key, choose columns with `metric`, such as 'fer_bound_ebn0_db'")
        ax = ax or new_panels(1)[0]
        draw_sweeps(ax, sweeps, metrics, axis, labels)
    elif isinstance(alone, TransferTable):
        ax = ax or new_panels(1)[0]
        draw_table(ax, alone)
    elif isinstance(alone, pd.DataFrame) and "iteration" in alone:
        panels = [ax] if ax else new_panels(2)
        draw_evolution(panels, alone)
        ax = panels[0]
    elif isinstance(alone, pd.DataFrame) and "decoder_information" in alone and len(alone):
        layers = layers_to_draw(alone, 1 if ax else MOST_PANELS)
        panels = [ax] if ax else new_panels(len(layers))
        for panel, layer in zip(panels, layers, strict=True):
            draw_exit_chart(panel, alone, layer)
        ax = panels[0]
    elif isinstance(alone, pd.DataFrame) and is_ranking:
        ax = ax or new_panels(1)[0]
        draw_price(ax, alone)
    else:
        curves = labelled([curve for result in results for curve in curves_of(result)], labels)
        shown = _shown(curves, show, bounds, outage)
        metrics = metrics or _own_metric(alone if alone is not None else results[0], is_alone=alone is not None)
        is_delivery = len(metrics) == 1 and metrics[0] in DELIVERY_LABELS
        x = _axis(curves, axis, is_delivery)
        ax = ax or new_panels(1)[0]
        if is_delivery:
            draw_delivery(ax, curves, metrics[0], x, shown)
        else:
            draw_error_rates(ax, curves, metrics, shown, x)
    add_legend(ax, may_grow=is_new)
    if path is not None:
        _save(ax, path)
    return ax


def check_figure_path(path: PathLike) -> None:
    if Path(path).suffix.lower()[1:] not in _FORMATS:
        raise InputError(f"cannot save a plot as {path}; end the name with .png, .pdf, .eps or .svg")
    check_writable(path, "figure")


def _shown(curves: Sequence[Curve], show: str | Sequence[str] | None, bounds: bool | None, outage: bool) -> set[str]:
    if show is None:
        has_bounds = len({curve.source for curve in curves}) == 1 if bounds is None else bounds
        usual = {"predicted", "simulated", "floor", "normal approximation"}
        return usual | set(["bound", "paper bound"] * has_bounds + ["limit"] * outage)
    if bounds is not None or not outage:
        raise InputError("show: takes the place of `bounds` and `outage`; leave those out")
    shown: set[str] = {choice("show", each, _KINDS) for each in ([show] if isinstance(show, str) else show)}
    lacking = {
        "predicted": (all(curve.is_measured for curve in curves), "give one of assess"),
        "simulated": (not any(curve.is_measured for curve in curves), "give one of simulate"),
        "bound": (not _have(curves, "fer_bound"), "the summary's why_no_bound says why"),
        "paper bound": (not _have(curves, "fer_paper_bound"), "assess gives it with paper_bound=True"),
    }
    if not shown & lacking.keys():
        raise InputError(f"show: that leaves no curve; add one of {', '.join(lacking)}")
    for kind, (is_lacking, remedy) in lacking.items():
        if is_lacking and kind in shown:
            raise InputError(f"show: nothing in these results is '{kind}'; {remedy}")
    return shown | ({"normal approximation"} if "limit" in shown else set())


def _have(curves: Sequence[Curve], column: str) -> bool:
    return any(column in curve.points and curve.points[column].notna().any() for curve in curves)


def _axis(curves: Sequence[Curve], asked: str | None, is_delivery: bool) -> Axis:
    prefers_snr = is_delivery or any(curve.points.attrs.get("axis") == "snr_db" for curve in curves)
    usable = [axis for axis in AXES if all(axis in curve.points for curve in curves)]
    if not usable or (asked and choice("axis", asked, AXES) not in usable):
        raise InputError(f"axis: a table has no {asked or 'ebn0_db'} column; keep it when you take columns")
    return choice("axis", asked, AXES) if asked else usable[-1 if prefers_snr else 0]


def _own_metric(result: Any, is_alone: bool) -> list[str]:
    """That which a result was asked about. Among others, or from `assess`, only a share decides the plot."""
    is_validation = isinstance(result, Validation)
    metric = result.metric if is_validation else result.attrs.get("summary", {}).get("metric")
    return [metric] if metric == SHARE or (is_alone and (is_validation or "curves" in result.attrs)) else []


def _save(ax: Axes, path: PathLike) -> None:
    figure: Any = ax.figure.figure  # The whole of it, if the axes are in a subfigure.
    # Publishers refuse Type 3 fonts, which matplotlib writes by default.
    fonts = mpl.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42})
    with replacing(path) as scratch, scratch.open("wb") as file, fonts:  # EPS would take a scratch name as its title.
        figure.savefig(file, format=Path(path).suffix.lower()[1:], dpi=300)
