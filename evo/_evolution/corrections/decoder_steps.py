"""A decoder takes many steps to reach f, where (18) has it get there at once.

Its state is the SNR e of its extrinsic LLRs, kept as its *progress*, √(e/(e + 4)), which runs from 0 to 1. Its table
says where one step took the median frame, from each progress at each γ. When the iterations end, a frame whose decoder
has not got as far as frames do when their last error goes is lost.
"""

import numpy as np

from evo._arrays import Floats
from evo._closed_forms import TINY, variance_of
from evo._simd import interpolate, interpolate2
from evo._tables.lookup.decoder_model import row_of


def rise_of(gamma: Floats, last_gamma: Floats) -> Floats:
    """The share of γ that is new since the last step."""
    return np.maximum(1 - last_gamma / (gamma + TINY), 0.0)


def progress_after_a_step(transfer: Floats, row: Floats, progress: Floats, rise: Floats, lag: float) -> Floats:
    """progress + (1 − lag·rise)·(transfer[γ, progress] − progress), where `row` is γ's in the table.

    The table was measured at a constant γ. Here γ rises, and the decoder's messages were made from older LLRs.
    A first step has no such messages, and progress never falls.
    """
    reached = np.maximum(interpolate2(transfer, row, progress * (transfer.shape[1] - 1)), progress)
    has_no_messages = progress < TINY
    return reached - np.where(has_no_messages, 0.0, lag * rise * (reached - progress))


def all_or_nothing(progress: Floats) -> Floats:
    """Hard cancellation takes a whole codeword, or none of it."""
    return np.where(progress < 0.5, 0.0, 1.0)


def variance_so_far(extrinsic_snr: Floats, side_snr: Floats) -> Floats:
    """In place of (18): E[1 − tanh²(L/2)], for a Gaussian LLR of the extrinsic SNR plus that of rule (10)."""
    return variance_of(np.maximum(extrinsic_snr + side_snr, 0.0))


def error_rate(finished: Floats, log_g: Floats, progress: Floats, gamma: Floats, frames_gamma: Floats) -> Floats:
    """In place of (21): 1 while the decoder is still at work, and then g(γ).

    `frames_gamma` includes the frame's own noise. That has decided the progress already, so g does not count it again.
    """
    needed = interpolate(finished, row_of(frames_gamma))
    g = np.exp(interpolate(log_g, row_of(gamma)))
    return np.where(progress < needed, 1.0, g)
