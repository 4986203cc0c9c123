"""Compiling the keys of an IDM link to its transmitter, observation and receivers."""

import math
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import Any, Self, cast

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from evo._arrays import Floats, from_db, to_db
from evo._constellations.points import SYMBOL_BITS
from evo._design.idm_settings import IdmSettings
from evo._design.topology import Topology, topology_of
from evo._fading.outage.probability import outage_curve
from evo._pilots.observation import GridObservation, Observation, PilotObservation
from evo._pilots.on_grid import GridPilots
from evo._pilots.pilots import Pilots
from evo._pilots.ports import Comb, Dmrs
from evo._system.load import Load
from evo._system.relays import Relays
from evo._system.system import Cancellation, Receiver, System
from evo._system.transmitter import Transmitter
from evo.channels import Rayleigh, Relay
from evo.channels._motion import Frame, doppler_of
from evo.channels._multipath import Scattering
from evo.codes._nr.sizes import SUBCARRIERS_PER_PRB

MAX_POWER_RATIO = 1e10  # A weaker layer is lost in float32.
_USUAL_ROUND_SLOTS = 4
MAX_OPTIMAL_BITS = 12  # Each further bit doubles the work.

_CANCELLATIONS: dict[str, Cancellation] = {"iterative": "soft", "hard-sic": "whole", "linear": "none"}


class Idm(IdmSettings):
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
    def topology(self) -> Topology:
        # A law of scatter may need the length of the frame, which follows from this. It is alike for all users.
        fading = np.ones(self.antennas.users) if isinstance(self.channel, Scattering) else self.law.user_gains
        return topology_of(self.direction, self.user_path_gains, fading)

    @cached_property
    def path_gains(self) -> Floats:
        """For each layer, what the path takes off its power before it meets the others."""
        return self.for_each_layer(self.topology.path_gains_before)

    @cached_property
    def channel_gains(self) -> Floats:
        """For each layer, the mean gain of the channel itself between it and the others, over that of all users."""
        return self.for_each_layer(self.topology.fading_before)

    @cached_property
    def transmitter(self) -> Transmitter:
        received = self.received_powers
        listed = np.argsort(-received * self.channel_gains, kind="stable")
        user = self.for_each_layer(np.arange(self.antennas.users))[listed]
        codes = tuple(dict.fromkeys(self.code)) if isinstance(self.code, tuple) else (self.code,)
        code = np.array([codes.index(each) for each in self.layer_codes]) if len(codes) > 1 else 0 * listed
        sections = 1 if self.scheme == "idm-repetition" else self.tx_antennas
        symbol_bits = np.array([SYMBOL_BITS[name] for name in self.layer_modulations])
        longest = max(np.divide([each.length for each in self.layer_codes], symbol_bits))
        versions = np.resize(self.redundancy_versions, self.round_count).tolist() if self.redundancy_versions else ()
        return Transmitter(
            codes=codes,
            code=code[listed],
            listed=listed,
            number=np.arange(self.layers),
            user=user,
            power=received[listed] / received[listed].sum(),
            power_error_db=self.power_error_db,
            antenna=self.tx_antennas * (user[:, None] % self.topology.senders) + np.arange(self.tx_antennas),
            sections=sections,
            is_split_at_random=self.split == "random",
            is_interleaved=self.interleave,
            is_scrambled=self.scramble,
            spreading=self.spreading,
            symbols=math.ceil(round(self.spreading * longest / sections, 6)),
            symbol_bits=symbol_bits[listed],
            rounds=self.round_count,
            versions=tuple(versions),
        )

    @cached_property
    def system(self) -> System:
        return System(
            transmitter=self.transmitter,
            observation=self._observation(),
            receivers=self._receivers(self.topology),
            load=self.load,
            path_gain=self.topology.common_gain,
            scale_at_0_db=self.rho_per_gain(0.0) * self.topology.common_gain,
            relays=self._relays(),
        )

    def on_given_channels(self, observation: Observation) -> System:
        """With one receiving site, which wants every layer."""
        receivers = self._receivers(self.topology.at_one_site())
        return replace(self.system, observation=observation, receivers=receivers, path_gain=1.0, relays=Relays())

    @property
    def frame_symbols(self) -> int:
        """Of one user's turn in one round."""
        return self.transmitter.symbols

    def _frame(self) -> Frame:
        if self.slot:
            subcarriers = SUBCARRIERS_PER_PRB * cast(Any, self.layer_codes[0]).prbs
            return Frame(0, self.round_slots or _USUAL_ROUND_SLOTS, subcarriers, self.slot.strides, self.slot.bundle)
        return super()._frame()._replace(round_slots=self.round_slots)

    @cached_property
    def rate(self) -> float:
        return self.info_bits / (self.turns * self.frame_symbols + self._pilot_symbols)

    def rho_per_gain(self, ebn0_db: Any) -> Any:
        """Pilots that are stronger, on average, than the data take their excess from the data. A slot's take none."""
        if self.slot:
            return super().rho_per_gain(ebn0_db)
        data = self.turns * self.frame_symbols
        boost = from_db(self.pilot_boost_db or 0)
        # While one transmitter sends a pilot, those that share its turn are silent.
        sharing = self.topology.senders if self.turns == 1 else 1
        strength = max(boost / sharing, min(boost, 1))
        return super().rho_per_gain(ebn0_db) * ((data + self._pilot_symbols) / (data + strength * self._pilot_symbols))

    @cached_property
    def load(self) -> Load:
        bits = [sum(self.layer_codes[layer].info_bits for layer in layers) for layers in self.layers_of_users]
        after = self.topology.path_gains_after
        return Load(
            rates=tuple(self.rate * (each / self.info_bits) for each in bits),
            powers=tuple(self.transmitter.user_power) if len(bits) > 1 else (1.0,),
            symbols=self.frame_symbols,
            path_gains=None if after is None else tuple(after),
            turns=self.turns,
        )

    def outage(self, ebn0_db: float, is_short: bool = False) -> float:
        def of_hop(hop: System, scale: float) -> float:
            return outage_curve(hop.law, hop.load, is_short)(scale, None)

        activity = self.system.relays.activity(self.rho_per_gain(ebn0_db), of_hop)
        return outage_curve(self.law, self.load, is_short)(from_db(self.snr_db(ebn0_db)), activity)

    @property
    def transmit_excess_db(self) -> float:
        """The users' total transmit power over the total that is received."""
        return float(to_db(self.transmitter.power @ (1 / self.path_gains[self.transmitter.listed])))

    @cached_property
    def sent_amplitudes(self) -> Floats:
        """For each antenna: what turns the transmitter's shares of the received power into shares of that sent."""
        path_gains = self.topology.path_gains_before[: self.topology.senders].repeat(self.tx_antennas)
        return 1 / np.sqrt(self.tx_antennas * path_gains * from_db(self.transmit_excess_db))

    @property
    def estimation_noise_shape(self) -> tuple[int, ...] | None:
        return self.system.observation.noise_shape if self.has_pilots else None

    @property
    def user_path_gains(self) -> Floats:
        return from_db(self.path_gains_db or np.zeros(self.antennas.users))

    @property
    def received_powers(self) -> Floats:
        """On any scale, and before the channel's own gains."""
        return np.array(self.powers) / max(self.powers) * self.path_gains

    def for_each_layer(self, of_users: NDArray[Any]) -> NDArray[Any]:
        return np.repeat(of_users, [len(layers) for layers in self.layers_of_users])

    @property
    def _pilot_sets(self) -> int:
        """Each transmitter sends its own, and so does each turn."""
        return max(self.topology.senders, self.turns)

    @property
    def _pilot_symbols(self) -> int:
        if self.slot:
            return self.turns * (self.law.grid.size // self.round_count - self.frame_symbols)
        return (self.pilots or 0) * self.law.grid.blocks_in_a_round * self.tx_antennas * self._pilot_sets

    def _observation(self) -> Observation:
        if not self.has_pilots:
            return Observation(self.law)
        # What each user's gains carry: its own power, and more if it has a turn; or else all of it.
        carried = self.transmitter.user_power * self.turns if self._pilot_sets > 1 else np.ones(self.antennas.users)
        carried = carried * self.topology.site_gains
        boost = from_db(self.pilot_boost_db or 0)
        if self.slot:
            # With two groups, half of a DMRS symbol is empty, and its power goes to the pilots.
            energy = self.slot.cdm_groups * carried
            ports = self.tx_antennas * (self.topology.senders if self.turns == 1 else 1)
            layout: Comb | Dmrs = Dmrs(self.slot.dmrs_times, self.slot.cdm_groups, ports)
        elif self.channel.moves:
            energy = self.tx_antennas * boost * carried
            layout = Comb(self.pilots or 0)
        else:
            return PilotObservation(self.law, Pilots(self.law, self.pilots or 0, carried, boost))
        of_antennas = tuple(float(f"{each:.9g}") for each in energy.repeat(self.tx_antennas))
        pilots = GridPilots(self.law, layout, of_antennas, doppler_of(self.channel))
        if self.slot:
            window = self.slot.delay_window and self.slot.delay_window * cast(Any, self.channel).subcarrier_spacing
            pilots = replace(pilots, window=window, bundle=self.slot.bundle)
        return GridObservation(self.law, pilots)

    def _receivers(self, topology: Topology) -> tuple[Receiver, ...]:
        """Each listener after each round. There is one for each site, or for each turn."""
        sent = self.transmitter
        receivers = []
        for rounds, listener in product(range(1, sent.rounds + 1), range(max(topology.sites, self.turns))):
            site = listener % topology.sites
            rows = np.flatnonzero(sent.user % self.turns == listener % self.turns)
            hears = sent.part(rows, rounds, self.turns * topology.site_gains[site], site * self.tx_antennas)
            receiver = Receiver(
                hears=hears,
                listener=listener,
                wanted=hears.user % topology.sites == site,
                cancellation=_CANCELLATIONS[self.receiver],
                estimator=self.estimator,
                is_serial=self.schedule == "serial",
                uses_copies=self.feedback == "full",
                iterations=self.iterations,
            )
            receivers.append(receiver)
        return tuple(receivers)

    def _relays(self) -> Relays[System]:
        """A relay has one antenna, and listens to the first round of its own source."""
        if not isinstance(self.channel, Relay) or self.channel.hop_gain_db is None:
            return Relays()
        multipath = {key: getattr(self.channel, key) for key in Scattering.model_fields if getattr(self.channel, key)}
        alone = {k: v for k, v in self.__keywords__().items() if k not in ("users", "path_gains_db", "split", "label")}
        if not self.channel.doppler_hz:
            alone.pop("round_slots", None)
        alone |= {"scheme": "idm-repetition", "tx_antennas": 1, "rx_antennas": 1, "rounds": 1}
        alone["channel"] = Rayleigh(**multipath)
        of_layers: dict[str, Any] = {
            "powers": self.powers,
            "code": self.layer_codes,
            "modulation": self.layer_modulations,
        }
        sources = [{key: each[own.start : own.stop] for key, each in of_layers.items()} for own in self.layers_of_users]
        gains = self.tx_antennas * self.turns * self.transmitter.user_power * from_db(self.channel.hop_gain_db)
        return Relays(tuple(Idm(**alone | source).system for source in sources), tuple(gains))
