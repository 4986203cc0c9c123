"""Links of 5G NR, in 3GPP's words, and their abstraction for system simulators."""

from evo.nr._abstraction import Abstraction, Blocks
from evo.nr._bler_tables import bler_tables
from evo.nr._link import combined, link
from evo.nr._state import HarqState

__all__ = ["Abstraction", "Blocks", "HarqState", "bler_tables", "combined", "link"]
