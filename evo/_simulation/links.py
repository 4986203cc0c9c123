"""The link that a design describes."""

from typing import cast

from evo._design import Design, scheme_of
from evo._design.idm import Idm
from evo._design.scheme import Link
from evo._link.link import IdmLink


def link_of(design: Design, ebn0_db: float = 0.0) -> Link:
    """Few links need the mean `ebn0_db`. A rival scheme is small enough to be its own link."""
    scheme = scheme_of(design)
    return IdmLink(scheme.system, scheme.rho_per_gain(ebn0_db)) if isinstance(scheme, Idm) else cast(Link, scheme)
