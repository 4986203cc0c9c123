"""The designs on which the model is known to be rough, whatever their tunnel. A search for misses found them."""

from functools import lru_cache

from evo._design.analysable import why_trials_are_needed
from evo._design.idm import Idm
from evo._system.resource_map import repeated_bits, share_of_repeated_interferers
from evo.channels._line_of_sight import SteeredLaw

ROUGH_DB = 0.4  # Their standard error, in γ.
_FEW_REPEATED_INTERFERERS = 0.05
_FEW_ITERATIONS = 2
_FEW_PILOTS = 3
_FAIR_ESTIMATES = 0.02  # A wrong gain harms QAM less than Gaussian noise of its power, for which the model takes it.
_HIGH_SNR = 1e4
_SHORT_FRAME_BITS = 256  # In interference, such frames can stall where the model has no floor at all...
_FLOOR_OF_SHORT_FRAMES = 1.8e-4  # ...about this often.


def floor_beyond_the_model(idm: Idm, is_curve_in_doubt: bool) -> float:
    """The highest that the link may have where the model shows none."""
    has_interference = idm.transmitter.antenna.size > 1
    if idm.system.receivers[0].hears.has_twins or (has_interference and (is_curve_in_doubt or why_rough(idm))):
        return 1.0
    return _FLOOR_OF_SHORT_FRAMES if has_interference and idm.frame_bits <= _SHORT_FRAME_BITS else 0.0


@lru_cache(maxsize=8)
def why_rough(idm: Idm) -> str | None:
    if cause := why_trials_are_needed(idm):
        return cause
    heard = idm.system.receivers[-1].hears
    has_interference = heard.antenna.size > 1
    qam_layers = (layer for layer in range(heard.layers) if heard.levels[layer] > 1)
    if any(repeated_bits(heard, layer, uses_copies=False) for layer in qam_layers):
        return "QAM bits that are sent again without an interleaver"
    if share_of_repeated_interferers(heard) > _FEW_REPEATED_INTERFERERS:
        return "copies of a bit that meet the same interferers"
    are_users_apart = idm.law.users_fade_apart and idm.topology.senders == idm.layers
    if heard.has_twins and not are_users_apart:
        return "like layers with no interleaver, on one channel"
    if has_interference and any(code.rate == 1 for code in heard.codes):
        return "uncoded layers in interference"
    if has_interference and idm.iterations <= _FEW_ITERATIONS:
        return "very few iterations in interference"
    is_plain = not has_interference and heard.levels.max() == 1 and idm.law.grid.subcarriers == 1
    if idm.pilots and idm.pilots <= _FEW_PILOTS and not is_plain:
        return "very few pilots"
    if idm.has_pilots and isinstance(idm.law, SteeredLaw) and idm.topology.senders > idm.turns:
        return "users on lines of sight that may nearly coincide, with estimated gains"
    if idm.has_pilots and heard.levels.max() > 1 and _error_without_noise(idm) > _FAIR_ESTIMATES:
        return "QAM with pilots too sparse to follow the gains"
    return None


def _error_without_noise(idm: Idm) -> float:
    """That of the estimates, over the signal's power."""
    system = idm.system
    resources = system.law.grid.of_symbols(idm.frame_symbols)
    power = system.receivers[-1].hears.antenna_power
    return float(system.observation.believed_noise(_HIGH_SNR, power, resources).mean() / (_HIGH_SNR * power.sum()))
