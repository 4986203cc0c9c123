"""The designs that the evolution cannot predict, each with its cause."""

import numpy as np

from evo._arrays import to_db
from evo._design.design import Design, scheme_of
from evo._design.idm import MAX_POWER_RATIO, Idm
from evo._design.refusals import check_link
from evo._design.scheme import Scheme
from evo._errors import InputError
from evo._estimators.own import OwnEstimator
from evo._simd.basis import WIDEST_PLAIN_RATIO
from evo._system.resource_map import code_blocks, repeats_symbols, share_of_repeated_interferers
from evo.codes import Convolutional

_MOST_REPEATED_INTERFERERS = 0.25  # Two equal rounds have a half, and can be 3 dB worse than predicted.
_LEAST_TWINS_RATIO = 2.0  # In power.
_MOST_OVERSTATEMENT = 1.4  # A slip between real and complex variances gives 2.


def has_analysis(design: Design, with_trials: bool = False) -> bool:
    return _why_refused(scheme_of(design), with_trials) is None


def analysable(design: Design, with_trials: bool = False) -> Idm:
    """`with_trials` says that the prediction will be anchored to the link."""
    scheme = scheme_of(design)
    check_link(scheme)
    reason = _why_refused(scheme, with_trials)
    if reason:
        raise InputError(reason)
    assert isinstance(scheme, Idm)
    return scheme


def why_trials_are_needed(idm: Idm) -> str | None:
    """The evolution alone is far off on these, but has the shape of their curve."""
    sent = idm.transmitter
    if sent.is_interleaved:
        return None
    if sent.is_spread.any() and idm.law.grid.has_order:
        return "layers that are spread in multipath"
    do_antennas_differ = idm.law.fixed_gains is None
    if any(each.hears.has_twins_within(_LEAST_TWINS_RATIO, do_antennas_differ) for each in idm.system.receivers):
        return "like layers within 3 dB of each other, from the same antennas or without fading"
    return None


def _why_refused(scheme: Scheme, with_trials: bool) -> str | None:
    reason = _why_no_analysis(scheme)
    if reason or with_trials or not isinstance(scheme, Idm) or not (cause := why_trials_are_needed(scheme)):
        return reason
    return f"interleave: without it, the SNR evolution alone does not hold for {cause}; remove it, assess, or simulate"


def check_bit_errors(idm: Idm) -> None:
    if max(code_blocks(idm.transmitter, idm.law.grid)) > 1:
        raise InputError(
            "ber: without an interleaver each code block has a stretch of the band, and a prediction follows only the "
            "weakest; ask for FER, or simulate"
        )


def _why_no_analysis(scheme: Scheme) -> str | None:
    if not isinstance(scheme, Idm):
        return f"scheme: '{scheme.scheme}' has no SNR evolution; use simulate or compare"
    if isinstance(scheme.estimator, OwnEstimator):
        if not scheme.estimator.has("snr"):
            return (
                f"estimator: {scheme.estimator.name} has no method snr, which a prediction needs; add it, or simulate"
            )
        if scheme.has_pilots:
            return "pilots: your own estimator's snr does not say what wrong gains cost it; remove them, or simulate"
        streams = scheme.transmitter.antenna.size // scheme.turns
        factor = scheme.estimator.overstatement(scheme.rx_antennas, streams, scheme.transmitter.axes)
        if not 1 / _MOST_OVERSTATEMENT < factor < _MOST_OVERSTATEMENT:
            return (
                f"estimator: {scheme.estimator.name}.snr is {factor:.2g} times what its estimate achieves on a trial; "
                "return 1 over the mean of |z − x|², or simulate"
            )
    elif scheme.estimator != "gaussian":
        return f"estimator: '{scheme.estimator}' has no SNR evolution; use 'gaussian', or simulate"
    sent = scheme.transmitter
    heard = scheme.system.receivers[-1].hears
    is_uncoded_qam = (heard.levels > 1) & [code.rate == 1 for code in heard.layer_codes]
    if is_uncoded_qam.any() and heard.antenna.size > 1 and scheme.receiver == "iterative":
        return "code: the SNR evolution does not hold for uncoded QAM that is cancelled softly; add a code, or simulate"
    cause = None if sent.is_interleaved else _needs_interleaving(scheme)
    if cause:
        return f"interleave: without it, the SNR evolution does not hold {cause}; remove it, or simulate"
    if np.ptp(to_db(scheme.topology.site_gains)) > to_db(MAX_POWER_RATIO):
        return "path_gains_db: a prediction follows users that are up to 100 dB apart; bring them closer, or simulate"
    strength = sent.user_power * scheme.law.user_gains
    users_meet = scheme.topology.senders > scheme.turns
    must_null = scheme.receiver == "linear" and scheme.rx_antennas > 1 and users_meet
    if must_null and scheme.has_pilots and strength.max() > WIDEST_PLAIN_RATIO * strength.min():
        return (
            "pilots: with them, a prediction for the linear receiver follows users that arrive up to 40 dB apart; "
            "bring them closer, or simulate"
        )
    return None


def _needs_interleaving(idm: Idm) -> str | None:
    """The evolution takes a bit's copies, and the bits of an error event, to meet gains and symbols of their own."""
    sent = idm.transmitter
    grid = idm.law.grid
    if sent.antenna.shape[1] > sent.sections:
        return "for repetition on several antennas"
    if grid.blocks_in_a_round > 1:
        return "for fading blocks"
    if idm.law.grid.has_order and any(isinstance(code, Convolutional) for code in sent.codes):
        return "for a convolutional code in multipath"
    # Scrambling runs on through the copies of a round, so their interferers differ in sign, and a code evens that out.
    is_mixed = sent.is_scrambled and not repeats_symbols(sent) and all(code.rate < 1 for code in sent.codes)
    if not is_mixed and share_of_repeated_interferers(idm.system.receivers[-1].hears) > _MOST_REPEATED_INTERFERERS:
        return "where the copies of a bit, from spreading or from rounds, meet the same interfering symbols"
    if repeats_symbols(sent) and sent.is_spread[sent.levels > 1].any():
        return "for QAM that is both spread and repeated in rounds"
    blocks = set(code_blocks(sent, grid))
    if len(blocks) > 1 or (max(blocks) > 1 and sent.copies.max() > 1):
        return "for layers whose code blocks lie on different stretches of the band"
    return None
