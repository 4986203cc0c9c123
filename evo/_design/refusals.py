"""Designs whose link would not be the one that their keys suggest. They open, and each verb then refuses them."""

import numpy as np

from evo._design.idm import Idm
from evo._design.scheme import Scheme
from evo._errors import InputError
from evo._system.system import Receiver
from evo.codes import NrTransportBlock
from evo.codes._nr.combined import Combined


def check_link(scheme: Scheme) -> None:
    if isinstance(scheme, Idm):
        check_transmitter(scheme)
        for receiver in scheme.system.receivers:
            _check_it_cancels(receiver)


def check_transmitter(idm: Idm) -> None:
    for code in idm.transmitter.codes:
        if isinstance(code, Combined) and len({each.bits_per_symbol for each in code.rounds}) > 1:
            raise InputError(
                "code: a layer has one modulation, and these rounds differ in it; encode and decode them yourself"
            )
        if not isinstance(code, NrTransportBlock):
            continue
        if code.mimo_layers not in (1, idm.transmitter.sections):
            raise InputError(
                f"code.mimo_layers: each of the {code.mimo_layers} needs an antenna that sends its own part of the "
                f"block; give scheme = 'idm-superposition' and tx_antennas = {code.mimo_layers}"
            )
        if idm.redundancy_versions and code.rv not in (0, idm.redundancy_versions[0]):
            raise InputError(
                f"code.rv: is {code.rv}, but redundancy_versions starts with {idm.redundancy_versions[0]}; "
                "remove one of them"
            )


def _check_it_cancels(receiver: Receiver) -> None:
    """Only extrinsic information is fed back, and an uncoded bit has none but from its other copies."""
    heard = receiver.hears
    if receiver.cancellation != "soft" or receiver.estimator not in ("gaussian", "per-dimension"):
        return
    streams = heard.antenna.shape[1]
    has_copies = heard.copies * heard.rounds * streams > heard.sections
    is_uncoded = np.array([code.length == code.info_bits for code in heard.layer_codes])
    says_nothing = is_uncoded & ~(has_copies & receiver.uses_copies)
    # The last layer need not be cancelled, unless its own streams meet.
    if streams == 1:
        says_nothing[-1] = False
    if says_nothing.any():
        more = "feedback = 'full'" if has_copies[says_nothing].all() else "a code or spreading"
        raise InputError(
            f"code: layer {heard.listed[says_nothing][0] + 1} is uncoded and has nothing to feed back, so the "
            "iterative receiver would not cancel it; simulate estimator = 'optimal' to detect the symbols jointly, "
            f"give receiver = 'linear' to cancel nothing, or give it {more}"
        )
