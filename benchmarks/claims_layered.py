"""The published claims about the layered and bit-interleaved schemes. See docs/claims.md."""

from dataclasses import replace

from common import Measured, from_outage, main, rival, row, simulated, table, with_code

import evo
from evo._curves import solve
from evo._design import scheme_of
from evo._design.curves import outage_ebn0_db
from evo._fading.outage.probability import outage_curve

TARGETS = (0.1, 0.01)
# The rate-1/2 codes of greatest free distance, by states.
CODES = {4: ("5", "7"), 16: ("23", "35"), 64: ("133", "171")}


def needed(design: evo.Design, target: float, metric: str = "fer") -> Measured:
    # With one receive antenna the curves are shallow, and the same error in FER is more dB.
    return simulated(design, metric, target, 0.05 if design.rx_antennas == 1 else 0.1)


def compare(name: str, reference: evo.Design, others: dict[str, evo.Design]) -> None:
    """Eb/N0 for each target, and how much more than the reference each of the others needs."""
    table("4×4 BPSK", *(cell for target in TARGETS for cell in (f"FER {target}", "More")))
    row(name, *(cell for target in TARGETS for cell in (needed(reference, target), "")))
    for other, design in others.items():
        found = [(needed(design, target), needed(reference, target)) for target in TARGETS]
        row(other, *(cell for theirs, ours in found for cell in (theirs, theirs - ours)))


def diversity() -> None:
    table("Antennas", "Fading blocks", "Transmit diversity", "Bound")
    for tx, blocks in ((2, 1), (4, 1), (6, 1), (8, 1), (4, 3)):
        metrics = scheme_of(evo.Design(scheme="threaded", tx_antennas=tx, channel={"blocks": blocks})).code_metrics()
        row(tx, blocks, metrics["transmit_diversity"], metrics["transmit_diversity_bound"])
    table(
        "States",
        "Natural d² (codewords)",
        "Interleaved d² (codewords)",
        "Weights searched, up to",
        "Pairwise bound factor",
    )
    for states, feedforward in CODES.items():
        metrics = scheme_of(with_code(rival("bit-interleaved"), feedforward=feedforward)).code_metrics()
        distances = (f"{metrics[p + 'distance_squared']} ({metrics[p + 'multiplicity']})" for p in ("natural_", ""))
        row(states, *distances, metrics["searched_weight"], f"{metrics['pairwise_bound_factor']:.3f}")


def table1() -> None:
    """The paper's formulas for n = m = 4 and r = 1/2, beside the (5,7) code in frames as we send them."""
    n = m = 4
    table("4×4, rate 1/2", "Blocks", "Table I's efficiency", "Our rate", "Table I's diversity", "Ours")
    by_receiver = ("zero_forcing_diversity", "interference_free_diversity")
    for blocks in (1, 3):
        shared = {"tx_antennas": n, "rx_antennas": m, "channel": {"blocks": blocks}}
        horizontal, threaded = blocks // 2 + 1, n * blocks // 2 + 1
        claims = {
            "horizontal": (n / 2, (horizontal, m * horizontal), by_receiver),
            "d-blast": (
                n / 2 - n * (n - 1) / 2 / (2 * n - 1),
                (1, m),
                ("least_symbol_diversity", "greatest_symbol_diversity"),
            ),
            "multilayer": (n, (2 * (m - n + 2), 2 * m), ("first_group_diversity", "last_group_diversity")),
            "threaded": (n / 2, ((m - n + 1) * threaded, m * threaded), by_receiver),
        }
        for scheme, (efficiency, claimed, keys) in claims.items():
            if blocks == 1 or scheme != "multilayer":  # The table leaves that one open.
                design = evo.Design(scheme=scheme, **shared)
                found = map(evo.code_metrics(design).get, keys)
                row(
                    scheme,
                    blocks,
                    float(efficiency),
                    design.rate,
                    *("{} to {}".format(*each) for each in (claimed, found)),
                )


def bpsk() -> None:
    horizontal = rival("horizontal")
    threaded = horizontal.replace(scheme="threaded")
    for design in (horizontal, threaded):
        others = {"MMSE, SOVA": design, "MMSE, MAP": design.replace(decoder="map")}
        compare(f"{design.scheme.title()}, interference-free", design.replace(receiver="interference-free"), others)
    # With error-free feedback every diagonal has the same FER, so a few are enough.
    bound, three_blocks = rival("d-blast").replace(diagonals=4, feedback="error-free"), {"blocks": 3}
    others = {
        "Threaded, three fading blocks": threaded.replace(channel=three_blocks),
        "Threaded, zero-forcing": threaded.replace(receiver="zero-forcing"),
        "D-BLAST, error-free feedback": bound,
        "The same, three fading blocks": bound.replace(channel=three_blocks),
        "D-BLAST, real feedback, 16 diagonals": rival("d-blast"),
    }
    compare("Threaded, MMSE", threaded, others)


def receivers() -> None:
    bound = rival("d-blast-mmse").replace(diagonals=4, feedback="error-free")
    threaded = rival("horizontal").replace(scheme="threaded")
    others = {
        "Threaded, MAP detector": threaded.replace(receiver="map"),
        "Threaded, soft canceller": threaded.replace(receiver="soft-canceller"),
        "The same, 8 iterations": rival("threaded-soft-canceller"),
        "MMSE D-BLAST, error-free feedback": bound,
        "MMSE D-BLAST, real feedback, 16 diagonals": rival("d-blast-mmse"),
    }
    compare("Threaded, MMSE", threaded, others)


def qpsk() -> None:
    table("QPSK", "Error rate", "Threaded", "Multilayer", "Threaded gains")
    for threaded in (rival("threaded"), rival("threaded-8x8")):
        size = threaded.tx_antennas
        multilayer = rival("multilayer").replace(tx_antennas=size, rx_antennas=size, powers=None)
        for metric, target in (("fer", 0.1), ("fer", 0.01), ("sfer", 0.1)):
            ours, theirs = (needed(design, target, metric) for design in (threaded, multilayer))
            row(f"{size}×{size}", f"{metric.upper()} {target}", ours, theirs, theirs - ours)


def outage() -> None:
    """The nominal rate leaves out the tail, as the paper's efficiencies do."""
    small, large = rival("threaded"), rival("threaded-8x8")
    strong = {"feedforward": CODES[64], "info_bits": 124}
    designs = {
        "Threaded 4×4": (small, 4),
        "Threaded 8×8": (large, 8),
        "Threaded 4×4, 64 states": (with_code(small, **strong), 4),
        "Threaded 8×8, 64 states": (with_code(large, **strong), 8),
        "The 4×4 with MAP detector and decoder, 10 iterations": (
            with_code(small, **strong).replace(receiver="map", decoder="map", iterations=10),
            4,
        ),
        "The 4×4, interference-free": (with_code(small, **strong).replace(receiver="interference-free"), 4),
        "Multilayer 4×4": (rival("multilayer").replace(powers=None), 4),
        "Multilayer 8×8": (rival("multilayer").replace(tx_antennas=8, rx_antennas=8, powers=None), 8),
        "Threaded 4×4, punctured to 3/4": (rival("threaded-punctured"), 6),
        "Threaded 4×4, 16-QAM": (rival("threaded-16qam"), 8),
    }
    table("From outage at 0.1", "Rate", "SFER", "FER", "FER, at the nominal rate")
    for name, (design, nominal) in designs.items():
        scheme, found = scheme_of(design), [needed(design, 0.1, metric) for metric in ("sfer", "fer")]
        curve = outage_curve(scheme.law, replace(scheme.load, rates=(nominal,)))
        nominal_snr_db = solve(lambda snr_db, curve=curve: curve(10 ** (snr_db / 10), None), 0.1)
        gaps = (from_outage(design, each, 0.1) for each in found)
        row(name, design.rate, *gaps, scheme.snr_db(found[1].value) - nominal_snr_db)


def rotation() -> None:
    design = rival("bit-interleaved-rotation")
    natural = evo.Design(scheme="algebraic", modulation="bpsk", code=design.code)
    table("4 states, FER 0.1", "Rotation by 10", "By 100", "By 301, half the frame", "Random")
    row(
        "Gain over the natural code",
        *(needed(natural, 0.1) - needed(design.replace(rotation=each), 0.1) for each in (10, 100, 301, None)),
    )


def interleaving() -> None:
    table("States", "FER", "Natural", "Interleaved", "Gain", "From outage")
    for states, feedforward in CODES.items():
        design = with_code(rival("bit-interleaved"), feedforward=feedforward)
        natural = evo.Design(scheme="algebraic", modulation="bpsk", code=design.code)
        for target in TARGETS:
            theirs, ours = needed(natural, target), needed(design, target)
            row(states, f"{target}", theirs, ours, theirs - ours, from_outage(design, ours, target).value)


def causes() -> None:
    """Would a better receiver, or other polynomials, give the gains that we miss?"""
    table("2×1, FER 0.1", "Natural", "3 iterations", "10 iterations", "Perfect priors", "Outage")
    for feedforward in (CODES[16], ("25", "37"), CODES[64]):
        design = with_code(rival("bit-interleaved"), feedforward=feedforward)
        natural = evo.Design(scheme="algebraic", modulation="bpsk", code=design.code)
        # A lone thread sends the same bits from the same antennas with the same energy, but never two at once.
        alone = evo.Design(
            scheme="threaded", tx_antennas=2, receiver="interference-free", decoder="map", code=design.code
        )
        found = (needed(each, 0.1) for each in (natural, design, design.replace(iterations=10), alone))
        row(", ".join(feedforward), *found, outage_ebn0_db(scheme_of(design), 0.1))

    alone = rival("horizontal").replace(scheme="threaded", receiver="interference-free")
    table("Threaded 4×4 BPSK, interference-free", "Gain over one block at FER 0.01")
    for blocks in (3, 25):
        row(f"{blocks} blocks", needed(alone, 0.01) - needed(alone.replace(channel={"blocks": blocks}), 0.01))


if __name__ == "__main__":
    main(__doc__, diversity, table1, bpsk, receivers, qpsk, outage, interleaving, rotation, causes)
