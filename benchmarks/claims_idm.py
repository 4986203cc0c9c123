"""The claims of the IDM and IDM-ST papers. See docs/claims.md."""

from common import Measured, example, from_outage, main, predicted, rival, row, simulated, table, with_code

import evo

RATES = {"2/3": {"info_bits": 512}, "1": {"info_bits": 512, "puncture": ["11", "10", "01"]}}
ALGEBRAIC = {2: ("133", "171"), 3: ("133", "145", "175")}
PUBLISHED_HADAMARD_POWERS = (0.18, 0.2823, 0.5377)


def single(tx: int, rate: str, **settings: object) -> evo.Design:
    """The IDM paper's code and receiver. With one layer, FER is SFER."""
    paper = {"iterations": 10, "estimator": "per-dimension", "code": RATES[rate]}
    return evo.Design(tx_antennas=tx, **paper | settings)


def gap(design: evo.Design, target: float = 0.1) -> Measured:
    return from_outage(design, simulated(design, "fer", target), target)


def single_layer() -> None:
    table("Rate", "Antennas", "From outage, FER 0.1", "FER 0.01", "`gaussian`, FER 0.1", "`optimal`, FER 0.1")
    for rate in RATES:
        for tx in (2, 4, 8):
            design = single(tx, rate)
            optimal = gap(design.replace(estimator="optimal")) if tx <= 4 else ""
            row(rate, tx, gap(design), gap(design, 0.01), gap(design.replace(estimator="gaussian")), optimal)


def iterations() -> None:
    counts = (2, 3, 5, 10, 20)
    table("Iterations, 4×1, R=2/3", *map(str, counts))
    row("From outage, FER 0.1", *(gap(single(4, "2/3", iterations=count)) for count in counts))


def causes() -> None:
    """Where does the gap at R=1 come from? One antenna heard by N has the same outage, and no interference."""
    table("R=1, from outage at FER 0.1", "2 antennas", "8 antennas")
    variants = {
        "The paper's receiver, 10 iterations": lambda tx: single(tx, "1"),
        "40 iterations": lambda tx: single(tx, "1", iterations=40),
        "No interference, 10 iterations": lambda tx: single(1, "1", rx_antennas=tx),
        "4096 bits, 10 iterations": lambda tx: with_code(single(tx, "1"), info_bits=4096),
    }
    for name, design in variants.items():
        row(name, gap(design(2)), gap(design(8)))
    designs = (single(tx, "1", estimator="gaussian") for tx in (2, 8))
    gaps = (from_outage(each, Measured(predicted(each, 0.1)["fer_ebn0_db"]), 0.1).value for each in designs)
    row("Predicted by the SNR evolution, 10 iterations", *gaps)


def fig3() -> None:
    table("R=1", "Antennas", "From outage, FER 0.1", "FER 0.01")
    for tx in (2, 3):
        natural = {"info_bits": 512, "feedforward": ALGEBRAIC[tx]}
        designs = {
            "IDM": single(tx, "1"),
            "Space-time turbo": rival(f"space-time-turbo-{tx}x1"),
            "Algebraic BPSK, 64 states": evo.Design(
                scheme="algebraic", tx_antennas=tx, modulation="bpsk", code=natural
            ),
        }
        for name, design in designs.items():
            row(name, tx, gap(design), gap(design, 0.01))


def fig5() -> None:
    hadamard = example("codes/turbo-hadamard")
    best = evo.optimize(hadamard.replace(layers=3), progress=False)
    designs = {
        "R=2/3, repetition, turbo": example("4x1-r0.67"),
        "R=2/3, superposition, turbo-Hadamard": hadamard.replace(layers=1),
        "R=2, repetition, turbo": example("4x1-r2"),
        "R=2, superposition, turbo-Hadamard": hadamard.replace(powers=PUBLISHED_HADAMARD_POWERS),
        "The same with our powers": best.design,
    }
    table("4×1, 40 iterations", "Powers", "SFER from outage", "FER from outage", "FER, simulated")
    for name, design in designs.items():
        precision = 0.2 if design.scheme == "idm-superposition" and design.layers > 1 else 0.1  # These are slow.
        fer, powers = simulated(design, precision=precision), " ".join(f"{power:g}" for power in design.powers)
        sfer = simulated(design, "sfer", precision=precision) if design.layers > 1 else fer
        row(name, powers, *(from_outage(design, each).value for each in (sfer, fer)), fer)


if __name__ == "__main__":
    main(__doc__, single_layer, iterations, causes, fig3, fig5)
