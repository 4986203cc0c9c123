"""Compiling the keys of an IDM link to its transmitter, observation and receivers."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from evo._arrays import Floats, from_db, to_db
from evo._constellations import SYMBOL_BITS
from evo._design.idm_keys import IdmKeys
from evo._design.system import Cancellation, Hop, Receiver, System
from evo._design.transmitter import Transmitter
from evo.channels import Rayleigh, Relay
from evo.channels._multipath import Scattering
from evo.channels._observation import Observation
from evo.channels._outage import Load, outage_curve
from evo.channels._pilots import Pilots

MAX_POWER_RATIO = 1e10
MAX_OPTIMAL_BITS = 12

_CANCELLATIONS: dict[str, Cancellation] = {"iterative": "soft", "hard-sic": "whole", "linear": "none"}


class Idm(IdmKeys):
    """Coded layers, superimposed at different powers on every antenna of their user.

    "idm-repetition" sends each codeword from every antenna (Fig. 1(b) of the IDM-ST paper), and
    "idm-superposition" shares it among them (Fig. 1(a)).
    """

    @model_validator(mode="after")
    def _check_link(self) -> Self:
        sent = self.transmitter
        if sent.power.max() > MAX_POWER_RATIO * sent.power.min():
            span = "with path_gains_db, they span" if self.path_gains_db else "they span"
            raise ValueError(f"powers: {span} more than 100 dB; bring them closer, or drop the weakest layers")
        if self.estimator == "optimal" and (bits := sent.antenna.size * sent.axes) > MAX_OPTIMAL_BITS:
            raise ValueError(
                f"estimator: 'optimal' would try 2^{bits} signals for each symbol, and the limit is "
                f"2^{MAX_OPTIMAL_BITS}; use 'gaussian', or fewer antennas or layers"
            )
        if self.law.grid.blocks_in_a_round > sent.symbols:
            raise ValueError(f"channel.blocks: there are only {sent.symbols} symbols; give at most that many")
        for code in sent.codes if sent.versions else ():
            code.__versions__(sent.versions[:1])  # Any code but NR's refuses.
        return self

    @cached_property
    def path_gains(self) -> Floats:
        """For each layer, what the path takes off its power before it meets the others: nothing in a downlink."""
        return self.for_each_layer(np.ones(self.antennas.users) if self.is_downlink else self.user_path_gains)

    @cached_property
    def channel_gains(self) -> Floats:
        """For each layer, the mean gain of the channel itself between it and the others, over that of all users."""
        return self.for_each_layer(np.ones(self.antennas.users) if self.is_downlink else self.law.user_gains)

    @cached_property
    def transmitter(self) -> Transmitter:
        received, tx = self.received_powers, self.tx_antennas
        listed = np.argsort(-received * self.channel_gains, kind="stable")
        user = self.for_each_layer(np.arange(self.antennas.users))[listed]
        codes = tuple(dict.fromkeys(self.code)) if isinstance(self.code, tuple) else (self.code,)
        code = np.array([codes.index(each) for each in self.layer_codes]) if len(codes) > 1 else 0 * listed
        sections, bits = 1 if self.scheme == "idm-repetition" else tx, [SYMBOL_BITS[m] for m in self.layer_modulations]
        longest = max(each.length / per_symbol for each, per_symbol in zip(self.layer_codes, bits, strict=True))
        return Transmitter(
            codes=codes,
            code=code[listed],
            listed=listed,
            number=np.arange(self.layers),
            user=user,
            power=received[listed] / received[listed].sum(),
            antenna=tx * user[:, None] * (not self.is_downlink) + np.arange(tx),
            sections=sections,
            is_split_at_random=self.split == "random",
            is_interleaved=self.interleave,
            spreading=self.spreading,
            symbols=math.ceil(round(self.spreading * longest / sections, 6)),
            symbol_bits=np.array(bits)[listed],
            rounds=self.round_count,
            versions=tuple(np.resize(self.redundancy_versions, self.round_count).tolist())
            if self.redundancy_versions
            else (),
        )

    @cached_property
    def system(self) -> System:
        sent, users = self.transmitter, self.antennas.users
        # What each user's gains carry: its own power or, in a downlink, all of it, and more if it has a turn.
        carried = sent.user_power * self.turns if self.turns > 1 or not self.is_downlink else np.ones(users)
        carried = carried * self.user_path_gains / self._common_path_gain if self.is_downlink else carried
        pilots = Pilots(self.law, self.pilots, carried, from_db(self.pilot_boost_db or 0)) if self.pilots else None
        receivers = self._receivers(has_own_channels=self.is_downlink)
        return System(
            transmitter=sent,
            observation=Observation(self.law, pilots),
            receivers=receivers,
            load=self.load,
            path_gain=self._common_path_gain,
            scale_at_0_db=self.rho_per_gain(0.0) * self._common_path_gain,
            hops=self._hops(),
        )

    def on_given_channels(self, observation: Observation) -> System:
        """With one receiving site, which wants every layer. In a downlink that is any one user."""
        return replace(self.system, observation=observation, receivers=self._receivers(False), path_gain=1.0, hops=())

    @property
    def frame_symbols(self) -> int:
        """Of one user's turn in one round."""
        return self.transmitter.symbols

    @cached_property
    def rate(self) -> float:
        return self.info_bits / (self.turns * self.frame_symbols + self._pilot_symbols)

    def rho_per_gain(self, ebn0_db: Any) -> Any:
        """Pilots that are stronger, on average, than the data take their excess from the data."""
        data, boost = self.turns * self.frame_symbols, from_db(self.pilot_boost_db or 0)
        # While one user of an uplink sends a pilot, the others are silent.
        strength = max(boost / (1 if self.is_downlink or self.turns > 1 else self.antennas.users), min(boost, 1))
        return super().rho_per_gain(ebn0_db) * ((data + self._pilot_symbols) / (data + strength * self._pilot_symbols))

    @cached_property
    def load(self) -> Load:
        bits = [sum(self.layer_codes[layer].info_bits for layer in layers) for layers in self.layers_of_users]
        return Load(
            rates=tuple(self.rate * (each / self.info_bits) for each in bits),
            powers=tuple(self.transmitter.user_power) if len(bits) > 1 else (1.0,),
            symbols=self.frame_symbols,
            path_gains=tuple(self.user_path_gains) if self.is_downlink else None,
            turns=self.turns,
        )

    def outage(self, ebn0_db: float, is_short: bool = False) -> float:
        scale = self.rho_per_gain(ebn0_db)
        lost = [outage_curve(hop.law, hop.load, is_short)(scale * gain, None) for hop, gain in self.system.hops]
        joining = 1 - np.array(lost) if lost else None
        return outage_curve(self.law, self.load, is_short)(from_db(self.snr_db(ebn0_db)), joining)

    @property
    def transmit_excess_db(self) -> float:
        """The users' total transmit power over the total that is received."""
        return float(to_db(self.transmitter.power @ (1 / self.path_gains[self.transmitter.listed])))

    @cached_property
    def sent_amplitudes(self) -> Floats:
        """For each antenna: what turns the transmitter's shares of the received power into shares of that sent."""
        path_gains = (np.ones(1) if self.is_downlink else self.user_path_gains).repeat(self.tx_antennas)
        return np.asarray(1 / np.sqrt(self.tx_antennas * path_gains * from_db(self.transmit_excess_db)))

    @property
    def pilot_noise_shape(self) -> tuple[int, ...] | None:
        return self.system.observation.noise_shape if self.pilots else None

    @property
    def user_path_gains(self) -> Floats:
        return np.asarray(from_db(self.path_gains_db or np.zeros(self.antennas.users)))

    @property
    def _common_path_gain(self) -> float:
        """Midway between those of a downlink's users, in dB. An uplink's SNR is taken after its path gains."""
        gains = self.user_path_gains
        return math.sqrt(gains.min() * gains.max()) if self.is_downlink else 1.0

    @property
    def received_powers(self) -> Floats:
        """On any scale, and before the channel's own gains."""
        return np.asarray(np.array(self.powers) / max(self.powers) * self.path_gains)

    @property
    def _pilot_symbols(self) -> int:
        senders = self.turns if self.is_downlink else self.antennas.users
        return (self.pilots or 0) * self.law.grid.blocks_in_a_round * self.tx_antennas * senders

    def for_each_layer(self, of_users: NDArray[Any]) -> NDArray[Any]:
        return np.repeat(of_users, [len(layers) for layers in self.layers_of_users])

    def _receivers(self, has_own_channels: bool) -> tuple[Receiver, ...]:
        """Each listener after each round. Users have one each if they take turns, or have channels of their own."""
        sent, receivers = self.transmitter, []
        for rounds in range(1, sent.rounds + 1):
            for user in range(self.antennas.users if has_own_channels else self.turns):
                rows = np.flatnonzero((sent.user == user) | (self.turns == 1))
                if has_own_channels:
                    path_gain = self.user_path_gains[user] / self._common_path_gain
                    hears = sent.part(rows, rounds, self.turns * path_gain, user * self.tx_antennas)
                else:
                    hears = sent.part(rows, rounds, self.turns)
                receiver = Receiver(
                    hears=hears,
                    listener=user,
                    wanted=(hears.user == user) | (not has_own_channels),
                    cancellation=_CANCELLATIONS[self.receiver],
                    estimator=self.estimator,
                    is_serial=self.schedule == "serial",
                    uses_copies=self.feedback == "full",
                    iterations=self.iterations,
                )
                receivers.append(receiver)
        return tuple(receivers)

    def _hops(self) -> tuple[Hop, ...]:
        """A relay listens to the first round only."""
        if not isinstance(self.channel, Relay) or self.channel.hop_gain_db is None:
            return ()
        multipath = {key: value for key in Scattering.model_fields if (value := getattr(self.channel, key))}
        alone = {k: v for k, v in self.__keywords__().items() if k not in ("users", "path_gains_db", "split", "label")}
        alone |= {"scheme": "idm-repetition", "tx_antennas": 1, "rx_antennas": 1, "rounds": 1}
        alone["channel"] = Rayleigh(**multipath)
        each_layers: dict[str, Any] = {
            "powers": self.powers,
            "code": self.layer_codes,
            "modulation": self.layer_modulations,
        }
        gains = self.tx_antennas * self.turns * self.transmitter.user_power * from_db(self.channel.hop_gain_db)
        sources = ({key: each[s.start : s.stop] for key, each in each_layers.items()} for s in self.layers_of_users)
        return tuple(Hop(Idm(**alone | own).system, g) for own, g in zip(sources, gains, strict=True))
