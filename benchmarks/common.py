"""What the benchmarks share: examples, simulated thresholds, Markdown tables and the command line."""

import argparse
import math
import sys
import time
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import evo
from evo._design import scheme_of
from evo._design.analysable import has_analysis
from evo._design.curves import outage_ebn0_db
from evo._montecarlo.runner import RunOptions
from evo._simulation.threshold import find_threshold

ROOT = Path(__file__).parents[1]
SEED = 1


class Measured(NamedTuple):
    """Decibels, and the distances from there to the ends of their 95% interval."""

    value: float
    below: float = 0.0
    above: float = 0.0

    def __add__(self, shift: float) -> "Measured":
        return self._replace(value=self.value + shift)

    def __sub__(self, other: "Measured | float") -> "Measured":
        other = other if isinstance(other, Measured) else Measured(other)
        below, above = math.hypot(self.below, other.above), math.hypot(self.above, other.below)
        return Measured(self.value - other.value, below, above)

    def __str__(self) -> str:
        if math.isinf(self.value):
            return "never"
        if self.above > 1.5 * self.below + 0.02 or self.below > 1.5 * self.above + 0.02:
            return f"{self.value:.2f} (−{self.below:.2f}, +{self.above:.2f})"
        return f"{self.value:.2f} ± {max(self.below, self.above):.2f}"


def example(name: str) -> evo.Design:
    return evo.Design.load(ROOT / "examples" / f"{name}.toml", run_code=True)


def rival(name: str) -> evo.Design:
    return example(f"rivals/{name}")


def with_code(design: evo.Design, **changes: object) -> evo.Design:
    return design.replace(code=design.code.replace(**changes))


def predicted(design: evo.Design, target: float = 1e-2, **options: Any) -> dict[str, Any]:
    return evo.assess(design, 0, target=target, **options).attrs["summary"]


@cache
def simulated(
    design: evo.Design, metric: str = "fer", target: float = 1e-2, precision: float = 0.1, max_frames: int | None = None
) -> Measured:
    """The Eb/N0 for `target`. A prediction only tells the search where to begin."""
    guess_db = predicted(design, target)[f"{metric}_ebn0_db"] if has_analysis(design) else math.inf
    options = RunOptions(SEED, progress=False)
    rules = {"guess_db": guess_db, "precision": precision, "max_frames": max_frames}
    value, low, high = find_threshold(design, target, metric, options, **rules).ebn0_db
    return Measured(value, value - low, high - value)


def from_outage(design: evo.Design, found: Measured, target: float = 1e-2) -> Measured:
    return found - outage_ebn0_db(scheme_of(design), target)


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def table(*columns: str) -> None:
    print()
    row(*columns)
    print("|---" * len(columns) + "|")


def row(*cells: object) -> None:
    """Plain floats are shown to two decimals."""
    shown = ("never" if cell == math.inf else f"{cell:.2f}" if isinstance(cell, float) else cell for cell in cells)
    print("|", " | ".join(map(str, shown)), "|", flush=True)


def main(description: str, *functions: Callable[[], None]) -> None:
    """Run the parts that the command line names."""
    parts = {function.__name__.replace("_", "-"): function for function in functions}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(parts)}; by default, all")
    names = parser.parse_args().parts or list(parts)
    if unknown := set(names) - set(parts):
        parser.error(f"unknown part {unknown.pop()!r}; choose from {', '.join(parts)}")
    warnings.simplefilter("ignore", evo.AccuracyWarning)  # The tables say which designs are warned about.
    for name in names:
        print(f"[{name} took {timed(parts[name])[1]:.0f} s]", file=sys.stderr, flush=True)
