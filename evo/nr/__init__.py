"""Links of 5G NR, in 3GPP's words."""

from evo.nr._link import combined, link

__all__ = ["combined", "link"]
