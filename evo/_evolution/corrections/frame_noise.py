"""A real frame's noise is a little better or worse than its mean, where the paper's frames are all alike.

So each frame has a Gaussian *offset* on ln γ, drawn with its channel. The deviation is that of the information in one
codeword's LLRs. It lasts through the iterations, and in a narrow tunnel it decides who gets through.
"""

import numpy as np

from evo._arrays import Floats

_SURE_VARIANCE = 1e-5  # Bits that are all safe, or all hopeless, count as even.


def evenness_of(mean_x: Floats, mean_x_squared: Floats) -> Floats:
    """E[x·(1 − x)] over what it would be if every bit had the mean x, which is the first term of a bit's entropy.

    Noise moves x with a variance that goes as x·(1 − x). So bits that are safe or hopeless leave less to chance.
    """
    actual = mean_x - mean_x_squared
    if_even = mean_x * (1 - mean_x)
    return np.clip((actual + _SURE_VARIANCE) / (if_even + _SURE_VARIANCE), 0.0, 1.0)


def offset_of(offset_if_even: Floats, evenness: Floats) -> Floats:
    """On ln γ: the frame's own offset, times √evenness."""
    return offset_if_even * np.sqrt(evenness)
