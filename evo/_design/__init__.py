"""`Design`, which every verb takes; its TOML form; and the scheme and streams that it compiles to."""

from evo._curves import FRAME_METRICS, METRICS, Metric
from evo._design.design import Design, as_design, design_of, scheme_of
from evo._design.scheme import Scheme

__all__ = ["FRAME_METRICS", "METRICS", "Design", "Metric", "Scheme", "as_design", "design_of", "scheme_of"]
