"""Without an interleaver, a round that is repeated sends each bit on the same level of the same QAM symbol.

A weak bit then stays weak. So the rounds' SNRs add before the demapper, where the copies of other bits add after it.
"""

from evo._arrays import Floats
from evo._closed_forms import TINY

_LEAST_SHARE = 1e-6  # A round that is weaker adds nothing.


def share_of_a_round(energy: Floats, of_all_rounds: Floats) -> Floats:
    """w, from the gains' energy on one subcarrier. A round's s is then demapped as w·D(s/w), and these add to D(Σs)."""
    return energy / (of_all_rounds + TINY) + _LEAST_SHARE
