"""One command for each verb."""

import math
from typing import Any

import click

import evo
from evo._cli import options as shared
from evo._cli.design import code_options, design_options, run_code_option, take_code, take_design, take_file
from evo._cli.optimize import optimize
from evo._cli.options import given
from evo._cli.output import INTERRUPTED, exit_status, plotting, save_plot, show, show_record, take_plot
from evo._cli.sweeping import refuse_resume, run_sweep, take_sweep

_DETAILS = ("ber_low", "ber_high", "frames", "frame_errors", "bit_errors", "method", "unseen_ber")


@click.command()
@shared.group(design_options, shared.ebn0, shared.target, shared.metric)
@shared.group(shared.per_layer, shared.model, shared.table)
@click.option(
    "--normal-approximation", is_flag=True, help="Add the normal approximation, a yardstick for short frames."
)
@click.option("--ber", is_flag=True, help="Add the bit error rate.")
@click.option("--paper-bound", is_flag=True, help="Add the bound (24) and (25), exactly as published.")
@shared.group(shared.local_workers, shared.quiet, shared.sweep, shared.resumed_sweep, shared.curves)
def assess(style: str, **options: Any) -> int:
    """Predict FER and SFER in fading, with bounds and outage."""
    from evo._curves import ANY_METRICS
    from evo._design.curves import headline
    from evo._prediction.depth import RESTING_SHARE

    if over := take_sweep(options):
        return run_sweep(evo.assess, over, style, options)
    refuse_resume(options)
    design = take_design(options)
    plot = take_plot(options)
    curve = evo.assess(design, **given(options))
    summary = curve.attrs["summary"]
    metrics = [metric for metric in ANY_METRICS if f"{metric}_ebn0_db" in summary]
    target, outage_db = summary["target"], summary["outage_ebn0_db"]
    lead = [headline(m, target, summary[f"{m}_ebn0_db"], outage_db, design.rate) for m in metrics]
    state = "Stalls" if summary["stalls"] else "The tunnel is narrowest"
    lead.append(f"{state} {_tunnel(summary)}")
    if reached := [metric for metric in metrics if math.isfinite(summary[f"{metric}_ebn0_db"])]:
        lead.append("Uncertainty: " + ", ".join(_uncertainty(summary, metric) for metric in reached))
    for name, trial in summary["measured"].items():
        counts = (
            f"{trial['super_frame_errors']} of {trial['super_frames']} super-frames lost at {trial['ebn0_db']:g} dB"
        )
        lead.append(f"Measured on the link, for the {name}: {counts}")
    if (normal_db := summary.get("normal_approximation_ebn0_db")) is not None:
        lead.append(f"The normal approximation reaches it at {normal_db:.2f} dB")
    if (capacity_db := summary.get("capacity_ebn0_db")) is not None:
        lead.append(f"No powers can carry this rate below {capacity_db:.2f} dB")
    if summary.get("why_no_bound") and not design.slot:
        lead.append(f"No bound{'' if 'fer_bound' in curve else ':'} {summary['why_no_bound']}")
    plot["metric"] = plot["metric"] or options["metric"] or (metrics if options["ber"] else None)
    with plotting(curve, **plot):
        show(
            curve,
            style,
            lead,
            hidden=_share(design, options) + ["tail_share"] * int(curve["tail_share"].max() <= RESTING_SHARE),
        )
    return 0


@click.command()
@shared.group(design_options, shared.one_channel, shared.model, shared.table, shared.sweep, shared.results)
def evolve(style: str, **options: Any) -> int:
    """Follow each layer's SNR on one fixed channel, and find where it stalls."""
    if over := take_sweep(options):
        return run_sweep(evo.evolve, over, style, options)
    plot = options.pop("plot")
    design = take_design(options)
    path = evo.evolve(design, **given(options))
    summary, last = path.attrs["summary"], path["iteration"].max()
    lead = [
        *_on_one_channel(summary),
        f"γ by iteration, against the code's threshold of {summary['threshold_db']:.2f} dB (it ends at {last}):",
    ]
    by_layer = path.pivot(index="iteration", columns="layer", values="gamma_db").add_prefix("layer").add_suffix("_db")
    save_plot(plot, path)
    by_layer.attrs = path.attrs
    show(by_layer.reset_index() if style in ("table", "latex") else path, style, lead)
    return 0


@click.command("exit-chart")
@shared.group(design_options, shared.one_channel, shared.model, shared.table, shared.sweep, shared.results)
def exit_chart(style: str, **options: Any) -> int:
    """Give the estimator's and the decoder's curves, and the trajectory."""
    if over := take_sweep(options):
        return run_sweep(evo.exit_chart, over, style, options)
    plot = options.pop("plot")
    design = take_design(options)
    chart = evo.exit_chart(design, **given(options))
    lead = [
        *_on_one_channel(chart.attrs["summary"]),
        "Where each level's trajectory ends; --format csv has the curves:",
    ]
    ends = chart[chart["curve"] == "trajectory"].drop_duplicates("layer", keep="last")
    save_plot(plot, chart)
    show(ends if style in ("table", "latex") else chart, style, lead, hidden=["curve", "is_extrapolated"])
    return 0


def _on_one_channel(summary: dict[str, Any]) -> list[str]:
    stalled, rounds = summary["stalled_layer"], summary["rounds"]
    level = f"At ρ = {summary['rho_db']:.2f} dB (the SNR is {summary['snr_db']:.2f} dB)"
    outcome = f"layer {stalled} stalls" if stalled else "every layer decodes"
    return [
        f"{level}, {outcome}" + f" from all {rounds} rounds" * (rounds > 1),
        f"Without noise, the tunnel is narrowest {_tunnel(summary)}",
    ]


def _uncertainty(summary: dict[str, Any], metric: str) -> str:
    from evo._prediction.uncertainty import FLAT_DB

    size_db = summary[f"{metric}_uncertainty_db"]
    if f"{metric}_range" not in summary:
        return f"±{size_db:.2f} dB"
    low, high = summary[f"{metric}_range"]
    return f"{metric.upper()} " + (f"±{size_db:.2f} dB" if size_db <= FLAT_DB else f"{low:.2g} to {high:.2g}")


def _tunnel(summary: dict[str, Any]) -> str:
    from evo._fading.tunnel import margin_text

    return f"at layer {summary['bottleneck_layer']}; its margin is {margin_text(summary['tunnel_margin_db'])}"


@click.command()
@shared.group(
    design_options, shared.ebn0, shared.metric, shared.per_layer, shared.simulation, shared.sweep, shared.curves
)
def simulate(style: str, **options: Any) -> int:
    """Run the bit-level link, with 95% intervals."""
    from evo._curves import crossing
    from evo._design import scheme_of
    from evo._design.curves import headline, outage_ebn0_db
    from evo._montecarlo.intervals import is_resolved

    if over := take_sweep(options):
        return run_sweep(evo.simulate, over, style, options)
    design = take_design(options)
    plot = take_plot(options)
    curve = evo.simulate(design, **given(options))
    points, target = curve[is_resolved(curve["fer"], curve["fer_high"])].sort_values("ebn0_db"), 1e-2
    found = crossing(points["ebn0_db"], points["fer"], target, math.nan)
    lead = []
    if math.isfinite(found):
        lead.append(headline("fer", target, found, outage_ebn0_db(scheme_of(design), target), design.rate))
    if (method := curve["method"][0]) != "plain":
        lead.append(f"{method.title()}: super-frames are weighted, so the counts do not divide to give the rates")
    with plotting(curve, **plot):
        show(curve, style, lead, hidden=_details(design, options))
    return exit_status(curve["stop"])


@click.command()
@shared.group(design_options, shared.ebn0, shared.target, shared.metric, shared.model, shared.table)
@shared.group(shared.simulation, shared.sweep, shared.curves)
def validate(style: str, **options: Any) -> int:
    """Predict and simulate, and report the gap in dB."""
    from evo._design import scheme_of
    from evo._design.curves import scaling_of

    if over := take_sweep(options):
        return run_sweep(evo.validate, over, style, options)
    design = take_design(options)
    plot = take_plot(options)
    result = evo.validate(design, **given(options))
    summary = {name: value for name, value in vars(result).items() if name not in ("design", "predicted", "measured")}
    summary |= {"predicted_snr_db": result.predicted_snr_db, "simulated_snr_db": result.simulated_snr_db}
    summary |= scaling_of(scheme_of(design))
    with plotting(result, **plot):
        if style in ("table", "latex"):
            show(result.measured, style, str(result).splitlines(), hidden=_details(design, options))
        else:
            curves = {name: getattr(result, name).to_dict("records") for name in ("predicted", "measured")}
            show_record(summary | curves if style == "json" else summary, style, "")
    return exit_status([result.stop])


def _details(design: "evo.Design", options: dict[str, Any]) -> list[str]:
    """A simulation's table is wide, so it has the SNR only if that was asked for."""
    return [*_DETAILS, *_share(design, options)] + ["snr_db"] * (options["snr_db"] is None)


def _share(design: "evo.Design", options: dict[str, Any]) -> list[str]:
    """The columns of the throughput's share, where they are not worth their width."""
    is_wanted = options["metric"] == "throughput_share" or getattr(design, "slot", None)
    return [] if is_wanted else ["throughput_share", "throughput_share_low", "throughput_share_high"]


@click.command()
@click.argument("design_files", nargs=-1, required=True)
@shared.group(run_code_option, shared.target, shared.metric)
@click.option("--simulate-all", is_flag=True, help="Simulate even the designs that could be predicted.")
@shared.group(shared.simulation, shared.curves)
def compare(design_files: tuple[str, ...], run_code: bool, style: str, **options: Any) -> int:
    """Rank designs by the Eb/N0 that each needs."""
    from evo._design.curves import headline, open_headline
    from evo._validation.compare import named_for_its_file

    plot = take_plot(options)
    table = evo.compare([named_for_its_file(path, run_code) for path in design_files], **given(options))
    summary, best = table.attrs["summary"], table.iloc[0]
    answer = headline(summary["metric"], summary["target"], best["ebn0_db"], best["outage_ebn0_db"], best["rate"])
    if best["source"] == "simulated" and math.isfinite(best["ebn0_db"]) and not math.isfinite(best["ebn0_high_db"]):
        answer = open_headline(summary["metric"], summary["target"], best["ebn0_low_db"])
    with plotting(table, **plot):
        show(table, style, [f"Best: {best['design']}, {answer}"], hidden=["scheme", "outage_ebn0_db"])
    return exit_status(table["stop"])


@click.command()
@code_options
@click.option("--resolution", type=float, help="Follow g down to this error rate.  [default: 1e-3]")
@click.option("--iterations", type=int, help="Decoder iterations.  [default: 40]")
@shared.group(shared.long_run, shared.output("transfer table"), shared.results)
def calibrate(output: str | None, style: str, plot: str | None, **options: Any) -> int:
    """Measure a code's functions f and g over AWGN."""
    from evo._settings import plain
    from evo._tables.measuring.survey import CalibrationStopped
    from evo._verbs.calibrate import code_of

    design = take_file(options)
    code = take_code(options, {} if design is None else plain(code_of(design)))
    shown = ["gamma_db", "f", "g", "frames", "frame_errors"]
    try:
        table = evo.calibrate(code, **given(options))
    except CalibrationStopped as stopped:
        show(stopped.data[shown], style, ["The rows so far; an unfinished table is not saved"])
        return INTERRUPTED
    if output is not None:
        table.save(output)
    save_plot(plot, table)
    table.data.attrs |= table.info
    show(table.data, style, hidden=[name for name in table.data if name not in shown])
    return exit_status([table.info["stop"]])


@click.command("bler-tables")
@click.option("--mcs-table", type=int, help="1, 2 or 3.  [default: 1]")
@click.option("--mcs", metavar="LIST", callback=shared.numbers_in, help="Such as 4,9 or 0:16.  [default: all]")
@click.option("--prbs", metavar="LIST", callback=shared.numbers_in, help="[default: 1,2,4,8,16,25,52,106,273]")
@click.option("--snr", "snr_db", metavar="DB", callback=shared.numbers_in, help="[default: each curve's waterfall]")
@click.option("--mimo-layers", type=int, help="Up to 4.  [default: 1]")
@click.option("--symbols", type=int, help="The OFDM symbols of a grant.  [default: 14]")
@click.option("--dmrs-per-prb", type=int, help="The resource elements that carry no data.  [default: 12]")
@click.option("--sweeps", type=int, help="In each of the decoder's ten iterations: 1 or 3.  [default: 3]")
@shared.quiet
def bler_tables(**options: Any) -> None:
    """Print NR's BLER over AWGN for a grid of MCS and sizes, as CSV."""
    table = evo.nr.bler_tables(**given(options))
    click.echo(table.to_csv(index=False, float_format="%.6g", lineterminator="\n").encode(), nl=False)


@click.command("code-metrics")
@click.argument("design_file")
@shared.group(run_code_option, shared.style)
def code_metrics(design_file: str, run_code: bool, style: str) -> None:
    """Give the rank, distances or diversity of a rival scheme's code."""
    metrics = evo.code_metrics(evo.Design.load(design_file, run_code=run_code))
    show_record(metrics, style, "\n".join(f"{name}: {value}" for name, value in metrics.items()))


@click.command()
@click.argument("files", nargs=-1, required=True)
@click.option("-o", "--output", metavar="FILE", required=True, help="Add the counts to this file.")
def merge(files: tuple[str, ...], output: str) -> None:
    """Join --resume files, such as those from several machines."""
    click.echo(f"{output} holds {evo.merge_counts(files, output)} batches")


ALL = (assess, evolve, exit_chart, optimize, simulate, validate, compare, calibrate, bler_tables, code_metrics, merge)
