"""The `sweep` verb."""

import inspect
import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice, product
from typing import Any

import pandas as pd

from evo._allocation.choose import CHOSEN_SETTINGS, choose_code
from evo._design import Design, as_design
from evo._design.axes import AXES
from evo._design.results import StoredDesigns
from evo._errors import AccuracyWarning, InputError, warn
from evo._files import PathLike
from evo._progress import Progress
from evo._sweep.journal import Journal, name_of_call
from evo._sweep.rows import Columns, cell_of, columns_of
from evo._version import PROVENANCE

MAX_COMBINATIONS = 10_000
_MOST_WARNINGS = 5
_HALTS = ("interrupted", "disconnected")


def sweep(
    verb: Callable[..., Any],
    design: Design | PathLike,
    over: Mapping[Any, Iterable[Any]],
    *,
    resume: PathLike | None = None,
    progress: bool = True,
    **arguments: Any,
) -> pd.DataFrame:
    """Run a verb on every combination of some keys, and return one table, which `evo.plot` draws against any of them.

    Its first columns are those keys. The verb's own follow, with the single values of its summary, such as
    `fer_ebn0_db`. The last are `warnings`, `refused` and the number of the `combination`. One that is refused has a
    row with the reason, and the sweep goes on. Ctrl-C returns what is done.

    Args:
        verb: One of evo's, or your own function from a design to a table, a dict or a number.
        over: The values of each key: one of the design, such as "users" or "code.info_bits", or an argument of the
            verb. Keys in a tuple change together, as in `{("users", "spreading"): [(2, 1), (4, 2)]}`.
        resume: A file in which results, or a simulation's counts, are saved as they arrive, and found again.
        arguments: For the verb. Limits such as `max_seconds` hold for each combination.

    >>> table = sweep(assess, Design(tx_antennas=1), {"tx_antennas": [1, 2, 4]}, ebn0_db=10)
    >>> table["fer_ebn0_db"].round().tolist()
    [20.0, 12.0, 7.0]
    """
    if not callable(verb):
        raise InputError(f"verb: give a function, such as evo.assess, not {verb!r:.60}")
    combinations = combinations_of(over)
    for key in combinations[0].keys() & arguments.keys():
        raise InputError(f"{key}: is both swept and given; leave one out")
    # An iterator would serve only the first combination.
    arguments = {key: list(value) if isinstance(value, Iterator) else value for key, value in arguments.items()}
    runner = _Runner.of(verb, as_design(design), arguments, resume, progress)
    done = list[_Done]()
    stop = None
    with Progress("Sweeping", progress) as bar:
        try:
            for combination in combinations:
                bar.update(len(done) / len(combinations), name_of(combination))
                done.append(runner.run(combination))
                if stop := next((each for each in done[-1].columns.get("stop", ()) if each in _HALTS), None):
                    break
        except KeyboardInterrupt:
            if not done:
                raise
            stop = "interrupted"
    if all(each.refused for each in done):
        raise InputError(f"{name_of(done[0].combination)}: {done[0].refused}")

    table = pd.concat([each.table(number) for number, each in enumerate(done, 1)], ignore_index=True)
    last = ["warnings", "refused", "combination"]
    table = table[[name for name in table if name not in last] + last]
    asked = [axis for axis in AXES if arguments.get(axis) is not None or axis in combinations[0]]
    table.attrs["sweep"] = {"verb": runner.name, "keys": list(combinations[0]), "asked": asked, "stop": stop}
    table.attrs["designs"] = StoredDesigns(each.design for each in done)
    table.attrs |= PROVENANCE | ({"seed": arguments.get("seed", 0)} if "super_frames" in table else {})
    warn(_doubts(done, len(combinations)))
    return table


def combinations_of(over: Mapping[Any, Iterable[Any]]) -> list[dict[str, Any]]:
    """The last key changes fastest."""
    if not isinstance(over, Mapping) or not over:
        raise InputError('over: give the values of at least one key, such as {"users": [2, 4]}')
    choices = []
    for keys, given in over.items():
        if not isinstance(given, Iterable) or isinstance(given, str | Mapping):
            raise InputError(f"{keys}: give a list of its values, not {given!r:.60}")
        values = list(islice(given, MAX_COMBINATIONS + 1))
        names = keys if isinstance(keys, tuple) else (keys,)
        rows = values if isinstance(keys, tuple) else [(value,) for value in values]
        if not all(isinstance(name, str) for name in names):
            raise InputError(f"over: its keys are names, not {keys!r:.60}")
        if not rows or any(not hasattr(row, "__len__") or len(row) != len(names) for row in rows):
            raise InputError(f"{keys}: give at least one value" + f", each with {len(names)} parts" * (len(names) > 1))
        choices.append([dict(zip(names, row, strict=True)) for row in rows])
    every_name = [name for each in choices for name in each[0]]
    for name in {name for name in every_name if every_name.count(name) > 1}:
        raise InputError(f"{name}: is swept twice; keep one")
    if math.prod(map(len, choices)) > MAX_COMBINATIONS:
        raise InputError(f"over: there are over {MAX_COMBINATIONS} combinations; give fewer values")
    return [{key: value for part in parts for key, value in part.items()} for parts in product(*choices)]


def name_of(combination: Mapping[str, Any]) -> str:
    cells = {key: cell_of(value) for key, value in combination.items()}
    return ", ".join(
        f"{key} = {cell:g}" if isinstance(cell, float) else f"{key} = {cell}" for key, cell in cells.items()
    )


@dataclass(frozen=True)
class _Done:
    combination: dict[str, Any]
    design: Design | None
    columns: Columns
    warnings: list[str]
    refused: str = ""

    def table(self, number: int) -> pd.DataFrame:
        """A result with the name of a swept key, such as the best `powers`, is kept as `powers_found`."""
        swept = {key: cell_of(value) for key, value in self.combination.items()}
        rows = max(map(len, self.columns.values()), default=1)
        found = {
            f"{name}_found" if name in swept else name: cells
            for name, cells in self.columns.items()
            if name not in swept or any(cell != swept[name] for cell in cells)
        }
        about = {"warnings": "; ".join(self.warnings), "refused": self.refused, "combination": number}
        return pd.DataFrame({key: [cell] * rows for key, cell in swept.items()} | found).assign(**about)


@dataclass(frozen=True)
class _Runner:
    verb: Callable[..., Any]
    design: Design
    arguments: dict[str, Any]
    parameters: set[str]  # Those of the verb, but for the design.
    journal: Journal | None

    @classmethod
    def of(
        cls,
        verb: Callable[..., Any],
        design: Design,
        arguments: dict[str, Any],
        resume: PathLike | None,
        progress: bool,
    ) -> "_Runner":
        parameters = set(list(inspect.signature(verb).parameters)[verb is not choose_code :])
        passed = {"progress": progress} | ({} if resume is None else {"resume": resume})
        arguments = arguments | {key: value for key, value in passed.items() if key in parameters}
        if resume is None or "resume" in parameters:
            return cls(verb, design, arguments, parameters, None)
        if not getattr(verb, "__module__", "").startswith("evo."):
            raise InputError("resume: evo cannot tell when your own function has changed; sweep one of its verbs")
        return cls(verb, design, arguments, parameters, Journal(resume))

    @property
    def name(self) -> str:
        return getattr(self.verb, "__name__", "function")

    def run(self, combination: dict[str, Any]) -> _Done:
        changes = {key: value for key, value in combination.items() if key not in self.parameters}
        arguments = self.arguments | {key: combination[key] for key in combination.keys() & self.parameters}
        try:
            design = self.design.replace(**changes)
            call = name_of_call(self.name, design, arguments) if self.journal else ""
            if self.journal and (saved := self.journal.get(call)):
                return _Done(combination, design, *saved)
            columns, doubts = self._call(design, arguments)
        except InputError as error:
            return _Done(combination, None, {}, [], str(error))
        if self.journal:
            self.journal.add(call, columns, doubts)
        return _Done(combination, design, columns, doubts)

    def _call(self, design: Design, arguments: dict[str, Any]) -> tuple[Columns, list[str]]:
        with warnings.catch_warnings(record=True, action="always", category=AccuracyWarning) as caught:
            if self.verb is choose_code:
                settings = {key: value for key, value in design.__keywords__().items() if key not in CHOSEN_SETTINGS}
                result = choose_code(**settings | arguments)
            else:
                result = self.verb(design, **arguments)
        for each in (each for each in caught if each.category is not AccuracyWarning):
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
        return columns_of(result), [str(each.message) for each in caught if each.category is AccuracyWarning]


def _doubts(done: list[_Done], wanted: int) -> list[str]:
    refusals = [f"{name_of(each.combination)} was refused: {each.refused}" for each in done if each.refused]
    others = [f"{name_of(each.combination)}: {doubt}" for each in done for doubt in each.warnings]
    doubts = [f"the sweep stopped after {len(done)} of {wanted} combinations"] * (len(done) < wanted)
    for column, messages in {"refused": refusals, "warnings": others}.items():
        doubts += messages[:_MOST_WARNINGS]
        if len(messages) > _MOST_WARNINGS:
            doubts.append(f"the column '{column}' has {len(messages) - _MOST_WARNINGS} more")
    return doubts
