"""The designs and codes that `evo.nr` builds."""

from typing import Any

from evo._design import Design
from evo.codes import Code, NrTransportBlock
from evo.codes._nr.combined import Combined


def link(*, mcs: int | None = None, prbs: int | None = None, profile: str | None = None, **keys: Any) -> Design:
    """The design of a conformance link: a transport block on a slot's grid, with DMRS, Doppler and four HARQ rounds.

    It works in every verb. The SNR is that of a data resource element at one receive antenna, from all users.

    Args:
        mcs: With `prbs`, the grant. `mcs_table`, `mimo_layers`, `sweeps`, `buffer_bits`, `overhead_per_prb` and
            `size_scaling` go to the transport block too.
        profile: "tdla30", "tdlb100", "tdlc300", another of the channel's, or "awgn". `doppler_hz` (0),
            `subcarrier_spacing` (15e3), `delay_spread`, `tx_correlation` and `rx_correlation` go with it.
        keys: Those, the slot's and any of a `Design`. The slot's are `first_symbol` (0), `symbols` (the rest),
            `dmrs_symbols` (2, 11), `cdm_groups` (2), `channel_estimation` ("lmmse" or "ideal"), `delay_window`,
            `precoder` ("random") and `bundle_prbs` (2). Here `rounds` is 4, `round_slots` 4, `receiver` "linear" and
            `iterations` 10.

    >>> design = nr.link(mcs=16, prbs=25, rx_antennas=2, profile="tdlc300", doppler_hz=100)
    >>> design.code.info_bits, design.replace(**{"code.prbs": 52}).code.info_bits
    (9224, 19464)
    """
    return Design(nr={"mcs": mcs, "prbs": prbs, "profile": profile} | keys)


def combined(*rounds: NrTransportBlock) -> Code:
    """The code that sends these rounds of one transport block end to end. They may differ in length.

    >>> first = codes.NrTransportBlock(mcs=9, prbs=2)
    >>> both = nr.combined(first, first.again(rv=2, length=200))
    >>> data = np.arange(first.info_bits) % 2
    >>> both.length, bool((both.decode(4.0 - 8.0 * both.encode(data)) == data).all())
    (824, True)
    """
    return Combined(rounds=rounds)
