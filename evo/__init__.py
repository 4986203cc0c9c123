"""Predict, optimise and simulate IDM space-time codes by SNR evolution.

The public interface is the names below, and those in `evo.codes`, `evo.channels` and `evo.nr`. Anything whose
name or module starts with an underscore is private.
"""

import pkgutil
from typing import TYPE_CHECKING, Any

from evo._version import __version__ as __version__

if TYPE_CHECKING:
    from evo import channels as channels
    from evo import codes as codes
    from evo import nr as nr
    from evo._allocation.choose import choose_code as choose_code
    from evo._allocation.optimize import optimize as optimize
    from evo._allocation.optimum import Optimum as Optimum
    from evo._design import Design as Design
    from evo._errors import AccuracyWarning as AccuracyWarning
    from evo._errors import InputError as InputError
    from evo._explore import explore as explore
    from evo._montecarlo.ledger import merge_counts as merge_counts
    from evo._plots import plot as plot
    from evo._simulation.simulate import simulate as simulate
    from evo._sweep.sweep import sweep as sweep
    from evo._tables.lookup.table import TransferTable as TransferTable
    from evo._validation.compare import code_metrics as code_metrics
    from evo._validation.compare import compare as compare
    from evo._validation.validate import Validation as Validation
    from evo._validation.validate import validate as validate
    from evo._verbs.assess import assess as assess
    from evo._verbs.calibrate import calibrate as calibrate
    from evo._verbs.evolve import evolve as evolve
    from evo._verbs.exit_chart import exit_chart as exit_chart
    from evo._verbs.own_arrays import Reception as Reception
    from evo._verbs.own_arrays import receive as receive
    from evo._verbs.own_arrays import transmit as transmit
    from evo._verbs.predict import predict as predict

# Imported on first use, so that `evo --help` does not wait for numba.
_HOMES = {
    "channels": "evo.channels",
    "codes": "evo.codes",
    "nr": "evo.nr",
    "AccuracyWarning": "evo._errors:AccuracyWarning",
    "Design": "evo._design:Design",
    "InputError": "evo._errors:InputError",
    "Optimum": "evo._allocation.optimum:Optimum",
    "Reception": "evo._verbs.own_arrays:Reception",
    "TransferTable": "evo._tables.lookup.table:TransferTable",
    "Validation": "evo._validation.validate:Validation",
    "assess": "evo._verbs.assess:assess",
    "calibrate": "evo._verbs.calibrate:calibrate",
    "choose_code": "evo._allocation.choose:choose_code",
    "code_metrics": "evo._validation.compare:code_metrics",
    "compare": "evo._validation.compare:compare",
    "evolve": "evo._verbs.evolve:evolve",
    "exit_chart": "evo._verbs.exit_chart:exit_chart",
    "explore": "evo._explore:explore",
    "merge_counts": "evo._montecarlo.ledger:merge_counts",
    "optimize": "evo._allocation.optimize:optimize",
    "plot": "evo._plots:plot",
    "predict": "evo._verbs.predict:predict",
    "receive": "evo._verbs.own_arrays:receive",
    "simulate": "evo._simulation.simulate:simulate",
    "sweep": "evo._sweep.sweep:sweep",
    "transmit": "evo._verbs.own_arrays:transmit",
    "validate": "evo._validation.validate:validate",
}

if not TYPE_CHECKING:
    __all__ = list(_HOMES)

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'evo' has no attribute {name!r}")
        return pkgutil.resolve_name(_HOMES[name])

    def __dir__() -> list[str]:
        return [*_HOMES, "__version__"]
