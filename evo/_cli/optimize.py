"""The command `optimize`, which also chooses codes."""

import dataclasses
from typing import Any

import click

import evo
from evo._cli import options as shared
from evo._cli.design import (
    GRANT_KEYS,
    design_options,
    take_design,
    take_settings,
)
from evo._cli.options import given
from evo._cli.output import save_plot, show, show_record
from evo._cli.sweeping import refuse_resume, run_sweep, take_sweep
from evo._errors import InputError

_FOR_CODES = ("modulations", "explore", "max_work", "max_bits")


@click.command()
@shared.group(design_options, shared.targets)
@click.argument("more_design_files", nargs=-1)
@click.option(
    "--metric",
    type=click.Choice(("fer", "sfer", "ber", "throughput"), case_sensitive=False),
    help="The error rate that counts, or throughput at --snr or --ebn0.  [default: fer]",
)
@click.option("--ebn0", "ebn0_db", type=float, metavar="DB", help="Seek the best metric here, not a target.")
@click.option("--snr", "snr_db", type=float, metavar="DB", help="The SNR in dB, in place of --ebn0.")
@click.option("--levels", type=int, help="Use at most this many distinct powers.")
@click.option("--max-power", "max_power_db", type=float, metavar="DB", help="Of a user, over the users' mean.")
@click.option("--common", is_flag=True, help="With --sweep: find one profile for all, as for several design files.")
@click.option("--rate", type=float, help="Also choose the code, transmitter and layers, for this many bits a symbol.")
@click.option("--modulations", metavar="LIST", help="With --rate: choose among these, such as qpsk,16qam.")
@click.option("--explore", is_flag=True, default=None, help="With --rate: design new codes too. It takes minutes.")
@click.option("--max-work", type=float, help="With --rate: multiply-adds for an information bit.")
@click.option("--max-bits", type=int, help="With --rate: information bits in a super-frame.")
@shared.figure("--plot-work", "With --rate: plot each design's distance from outage against its work.")
@click.option("--margin", "margin_db", type=float, metavar="DB", help="Taken off each decoder's SNR in the search.")
@click.option("--verify", is_flag=True, default=None, help="Confirm by simulation, and search again if that fails.")
@shared.group(shared.method, shared.model, shared.table, shared.workers, shared.sweep, shared.resumed_sweep)
@shared.group(shared.output("design"), shared.results)
def optimize(rate: float | None, output: str | None, style: str, common: bool, **options: Any) -> int:
    """Search the layer powers for the least Eb/N0."""
    from evo._design import scheme_of
    from evo._design.curves import scaling_of
    from evo._sweep.sweep import combinations_of

    over = take_sweep(options)
    files = options.pop("more_design_files")
    if rate is not None and (over or files or common):
        raise InputError("rate: chooses for one design; leave out the sweep or the other files, or use evo.sweep")
    if common != bool(over) and (common or files or output):
        raise InputError(
            "common: needs --sweep; for design files, just list them"
            if common
            else "sweep: gives each design powers of its own; add --common, or give one file and no --output"
        )
    if common or not over:
        refuse_resume(options)
    if rate is not None:
        return _choose_code(rate, output, style, options.pop("plot"), options)
    for key in given({key: options.pop(key) for key in (*_FOR_CODES, "plot_work")}):
        raise InputError(f"{key}: is for choosing a code; add --rate, or leave it out")
    if (options["design_file"], options["layers"], options["powers"], options["users"]) == (None,) * 4:
        raise InputError("layers: missing; give --layers, --powers, --rate or a design file")
    if over and not common:
        return run_sweep(evo.optimize, over, style, options)
    plot = options.pop("plot")
    others = [take_design(options | {"design_file": file}) for file in files]
    design = take_design(options)
    changes = combinations_of(over) if over else [{}]
    designs = [each.replace(**change) for each in (design, *others) for change in changes]
    best = evo.optimize(designs if over or files else design, **given(options))
    fields = {field.name: getattr(best, field.name) for field in dataclasses.fields(best) if field.name != "design"}
    try:
        if output is not None:
            best.design.save(output)
    finally:  # Neither a failed write nor a closed pipe may lose the result.
        show_record({"powers": best.design.powers} | fields | scaling_of(scheme_of(design)), style, str(best))
    if plot is not None:
        curve = evo.assess(best.design, table=options["table"], model=best.model, ber=best.metric == "ber")
        save_plot(plot, curve, metric=best.metric if best.metric in ("ber", "throughput") else None)
    return 1 if best.verified is False else 0


def _choose_code(rate: float, output: str | None, style: str, plot: str | None, options: dict[str, Any]) -> int:
    is_from_file = options["design_file"] is not None
    named = {key for key in ("scheme", "powers", "layers", "family", *GRANT_KEYS) if options[key] is not None}
    info_bits = options["info_bits"]
    options["info_bits"] = None
    settings = take_settings(options)
    search = {key: options.pop(key) for key in ("target", "metric", "workers", "progress", *_FOR_CODES)}
    plot_work = options.pop("plot_work")
    for key in sorted(named | set(given(options))):
        raise InputError(f"{key}: cannot go with --rate; choose with --rate and --output, then optimise that file")
    if is_from_file:
        settings = {key: value for key, value in settings.items() if key not in ("scheme", "powers", "code")}
    if search["modulations"] is not None:
        search["modulations"] = search["modulations"].replace(",", " ").split()
    if is_from_file and search["modulations"] is not None:
        settings.pop("modulation", None)
    ranking = evo.choose_code(rate, info_bits=info_bits, **given(search), **settings)
    designs = ranking.pop("design")
    ranking["powers"] = [" ".join(f"{power:g}" for power in design.powers) for design in designs]
    lead = [f"Best: {ranking['scheme'][0]} with {ranking['code'][0]}, powers {ranking['powers'][0]}"]
    try:
        if output is not None:
            designs[0].save(output)
        save_plot(plot_work, ranking)
    finally:
        show(ranking, style, lead, hidden=["powers"] + ["modulation"] * (set(ranking["modulation"]) == {"qpsk"}))
    if plot is not None:
        is_ber, finalists = search["metric"] == "ber", ranking.index[ranking["stage"] == "finalist"]
        labelled = [designs[row].replace(label=f"{designs[row].scheme}, {ranking['code'][row]}") for row in finalists]
        save_plot(plot, *(evo.assess(each, ber=is_ber) for each in labelled), metric="ber" if is_ber else None)
    return 0
