"""The frames that the NR surface is fitted to: code blocks of every kind, decoded near their thresholds.

A case is a code block and the bits that its rounds send. Each of its lanes has a channel of its own, and follows its
threshold up and down with fresh noise. The channels are made up, to be more varied than real ones.
"""

from typing import NamedTuple

import numpy as np

from evo._arrays import from_db
from evo._closed_forms import terms_of
from evo._constellations.curves import level_snrs
from evo._constellations.points import nr_pam
from evo._simd import LANES, exp, kernel, lane_array, load, log, maximum, splat, store, where_less
from evo._simd.noise import fill_normal
from evo._system.scrambling import scrambling_signs
from evo._tables.surface.profile import Profile
from evo.codes._code import random_signs
from evo.codes._nr.block import MOST_INFO_BITS, Block, base_graph_for
from evo.codes._nr.sizes import modulation_and_rate

SWEEPS_IN_A_STEP = 10
STEPS = 3
TRIALS = 14  # For each lane. The last is far from the threshold.


class Round(NamedTuple):
    version: int
    symbol_bits: int
    positions: np.ndarray

    @property
    def levels(self) -> int:
        return max(self.symbol_bits // 2, 1)


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def draw_block(rng: np.random.Generator) -> tuple[Block, int, int]:
    """With its first round's length and bits in a symbol. Most are like a scheduler's, and the rest are free."""
    while True:
        k = int(
            rng.choice(
                [log_uniform(rng, 38, 600), log_uniform(rng, 300, 4000), rng.uniform(3000, 8700)], p=[0.42, 0.44, 0.14]
            )
        )
        k = min(max(k, 40), MOST_INFO_BITS[1])
        if rng.random() < 0.75:
            table = int(rng.choice([1, 2, 3], p=[0.45, 0.35, 0.2]))
            symbol_bits, nominal = modulation_and_rate(table, int(rng.integers(28 + (table != 2))))
            k = k // 8 * 8
            graph = base_graph_for(k - 16, nominal)
            rate = nominal * rng.uniform(0.92, 1.05) * k / (k - 16) * (rng.uniform(1, 2) if k == 40 else 1)
        else:
            symbol_bits = int(rng.choice([2, 4, 6, 8], p=[0.55, 0.15, 0.15, 0.15]))
            graph = 2 if k < 300 else int(rng.choice([1, 2]))
            rate = rng.uniform(0.2 if graph == 1 else 0.1, 0.97)
        if k <= MOST_INFO_BITS[graph] and (rate < 1.02 or rng.random() < 0.2):
            return Block(graph, k), int(k / rate), symbol_bits


def draw_rounds(
    rng: np.random.Generator, block: Block, length: int, symbol_bits: int, is_lopsided: bool
) -> list[Round]:
    count = int(rng.choice([1, 2, 3, 4, 6], p=[0.46, 0.24, 0.14, 0.14, 0.02]))
    kind = rng.choice(["usual", "repeated", "any later", "any"], p=[0.7, 0.08, 0.12, 0.1])
    if is_lopsided:
        kind = rng.choice(["usual", "any"], p=[0.6, 0.4])
        count = int(rng.integers(2, 5) if kind == "usual" else rng.integers(1, 3))
    versions = {
        "usual": np.resize([0, 2, 3, 1], count),
        "repeated": np.zeros(count, int),
        "any later": np.r_[0, rng.integers(4, size=count - 1)],
        "any": rng.integers(4, size=count),
    }[kind]
    limit = int(rng.uniform(block.least_buffer, block.whole_buffer)) if rng.random() < 0.06 else None
    is_adaptive = rng.random() < 0.25
    is_interleaved = rng.random() < 0.06
    rounds = []
    for version in versions.tolist():
        own_length, own_bits = length, symbol_bits
        if rounds and is_adaptive:
            own_length = int(length * log_uniform(rng, 0.15, 2))
            own_bits = int(rng.choice([symbol_bits, 2, 4, 6, 8], p=[0.6, 0.1, 0.1, 0.1, 0.1]))
        positions = block.positions(version, max(own_length // own_bits, 1) * own_bits, own_bits, limit)
        rounds.append(Round(version, own_bits, rng.permutation(positions) if is_interleaved else positions))
    return rounds


def draw_band(rng: np.random.Generator, cells: int, layers: int) -> np.ndarray:
    """`(cells, layers)` of SINRs."""
    kind = rng.choice(["flat", "taps", "lognormal", "jammed"], p=[0.18, 0.55, 0.17, 0.1])
    if kind == "flat":
        return np.ones((cells, layers))
    if kind == "lognormal":
        return from_db(rng.uniform(1, 8) * rng.standard_normal((cells, layers)))
    if kind == "jammed":
        is_jammed = np.roll(np.arange(cells) < rng.uniform(0, 0.5) * cells, rng.integers(cells))
        return np.where(is_jammed[:, None], from_db(-rng.uniform(3, 30)), np.ones(layers))
    branches = int(rng.choice([1, 2, 4], p=[0.55, 0.3, 0.15]))
    delays = rng.exponential(log_uniform(rng, 0.05, 8), 12)
    taps = rng.standard_normal((len(delays), layers * branches, 2)) @ [1, 1j]
    gains = np.exp(2j * np.pi * np.outer(np.arange(cells) / cells, delays)) @ taps
    sinr = (abs(gains) ** 2).reshape(cells, layers, branches).sum(axis=2)
    return sinr / sinr.mean()


def draw_channels(rng: np.random.Generator, rounds: int, cells: int, layers: int, is_lopsided: bool) -> np.ndarray:
    """`(rounds, cells × layers)`, for one lane."""
    is_static = rng.random() < 0.4
    bands = np.array([draw_band(rng, cells, layers) for _ in range(1 if is_static else rounds)])
    of_layers_db = rng.choice([0, 4]) * rng.standard_normal(layers)
    of_rounds_db = (not is_static) * rng.choice([0, 2, 5]) * rng.standard_normal(rounds)
    of_rounds_db[0] -= (rng.random() < 0.06) * rng.uniform(5, 30)
    if is_lopsided:
        of_rounds_db -= (rng.random(rounds) < np.where(np.arange(rounds), 0.3, 0.85)) * rng.exponential(14, rounds)
        of_rounds_db -= of_rounds_db.max()
    return (bands * from_db(of_rounds_db[:, None, None] + of_layers_db)).reshape(rounds, -1)


class Case:
    def __init__(self, rng: np.random.Generator, is_lopsided: bool) -> None:
        """A lopsided one has rounds that are missed or deeply faded, and most often the first."""
        self.block, length, symbol_bits = draw_block(rng)
        self.rounds = draw_rounds(rng, self.block, length, symbol_bits, is_lopsided)
        self.sent = np.unique(np.concatenate([each.positions for each in self.rounds]))
        self.codec = self.block.sending(self.sent).codec(SWEEPS_IN_A_STEP)
        self.decoder = self.codec.decoder()

        may_be_one_of_many = self.block.info_bits > MOST_INFO_BITS[self.block.base_graph] / 2.2
        passes = rng.choice([13, log_uniform(rng, 1, 13)], p=[0.3, 0.7] if may_be_one_of_many else [0.6, 0.4])
        layers = int(rng.choice([1, 2, 4], p=[0.75, 0.15, 0.1]))
        in_a_pass = length / symbol_bits / passes / layers
        cells = int(np.clip(in_a_pass / 12, 1, 48))
        self.rows = [np.searchsorted(self.sent, each.positions) for each in self.rounds]
        self.cell_of_symbol = []
        for each in self.rounds:
            element, layer = np.divmod(np.arange(len(each.positions) // each.symbol_bits), layers)
            self.cell_of_symbol.append((element / in_a_pass * cells).astype(int) % cells * layers + layer)
        self.sinr = np.stack(
            [draw_channels(rng, len(self.rounds), cells, layers, is_lopsided) for _ in range(LANES)], axis=2
        )

    def profile(self, snr_db: np.ndarray) -> Profile:
        doubts = lane_array(self.block.buffer_bits, fill=1.0)
        told = []
        for each, cells, sinr in zip(self.rounds, self.cell_of_symbol, self.sinr, strict=True):
            of_levels = terms_of(level_snrs(each.levels, sinr * from_db(snr_db)))[0].astype(np.float32)
            multiply_doubts(of_levels, cells, each.positions, doubts)
            told.append(len(each.positions) * (1 - of_levels.mean(axis=(0, 1))) + 1e-9)
        shares = told / np.sum(told, axis=0)
        twins = np.zeros(LANES)
        for later, each in enumerate(self.rounds):
            same = [np.array_equal(each.positions, other.positions) for other in self.rounds[:later]]
            if any(same) and each.levels > 1:
                twins += np.minimum(shares[later], shares[:later][same].max(axis=0))
        return Profile.of(
            self.block, np.arange(len(doubts)), doubts, [each.levels for each in self.rounds] @ shares, twins
        )

    def steps_needed(self, rng: np.random.Generator, snr_db: np.ndarray) -> np.ndarray:
        """Until a frame is decoded. One that is not counts as one more than it had."""
        data = random_signs(rng, self.block.info_bits)
        signs = self.codec.encode(data)
        llr = lane_array(len(self.sent))
        scrambling = scrambling_signs(1, 0, max(len(each.positions) for each in self.rounds)).astype(np.float32)
        for each, rows, cells, sinr in zip(self.rounds, self.rows, self.cell_of_symbol, self.sinr, strict=True):
            noise = lane_array(2 * len(cells))
            fill_normal(rng, noise)
            amplitudes = np.sqrt(sinr * from_db(snr_db)).astype(np.float32)
            add_llrs(signs, rows, scrambling, nr_pam(each.levels), amplitudes, cells, noise, lane_array(16), llr)
        self.decoder.set_llr(llr)
        state = self.decoder.new_state()
        needed = np.full(LANES, STEPS + 1)
        for step in range(1, STEPS + 1):
            self.decoder.step(state)
            needed = np.minimum(needed, np.where(self.decoder.bit_errors(data) == 0, step, needed))
            if needed.max() <= STEPS:
                break
        return needed

    def first_guess_db(self) -> np.ndarray:
        """Where the bits hold a little more information than the data, or nearly all that they can."""
        k = self.block.info_bits
        wanted = k + min((0.075 + 1.3 / np.sqrt(k)) * k, 0.33 * (len(self.sent) - k))
        snr_db = np.full(LANES, 8.0)
        for step_db in 16 / 2 ** np.arange(7):
            snr_db += np.where(self.profile(snr_db).information(self.block) < wanted, step_db, -step_db)
        return snr_db


def frames_of(seed: tuple[int, int], is_lopsided: bool) -> np.ndarray:
    """A row for each frame: the base graph, the information bits, the steps that it needed, and its profile."""
    rng = np.random.default_rng(seed)
    case = Case(rng, is_lopsided)
    width_db = 8 / np.sqrt(case.block.info_bits)
    allowed = np.where(rng.random(LANES) < 0.35, 1, STEPS)
    centre_db = case.first_guess_db() + 0.4 * (allowed == 1)
    step_db = np.full(LANES, max(width_db, 0.25))
    last = np.zeros(LANES)
    has_turned = np.zeros(LANES, bool)
    rows = []
    for trial in range(TRIALS):
        is_in_tail = trial >= 4 and trial % 2 == 0
        snr_db = centre_db + is_in_tail * width_db * rng.uniform(0.5, 3.5, LANES)
        if trial == TRIALS - 1:
            snr_db = centre_db + rng.choice([-1, 1, 1], LANES) * np.exp(rng.uniform(0, 3.4, LANES))
        needed = case.steps_needed(rng, snr_db)
        profile = case.profile(snr_db)
        sizes = np.outer([case.block.base_graph, case.block.info_bits], np.ones(LANES))
        rows.append(np.vstack([sizes, needed, profile.levels, profile.twins, *profile.terms]).T)
        if not is_in_tail:
            direction = np.where(needed > allowed, 1, -1)
            has_turned |= direction == -last
            step_db *= np.where(direction == -last, 0.5, np.where((direction == last) & ~has_turned, 2, 1))
            step_db = np.maximum(step_db, 0.8 * width_db)
            centre_db = np.minimum(centre_db + direction * step_db, 60)
            last = direction
    return np.concatenate(rows, dtype=np.float32)


@kernel
def multiply_doubts(of_levels, cells, positions, doubts):
    levels, count, _ = of_levels.shape
    for bit, position in enumerate(positions):
        symbol, place = divmod(bit, 2 * levels)
        store(
            doubts,
            position,
            maximum(load(doubts, position) * load(of_levels, place // 2 * count + cells[symbol]), 1e-15),
        )


@kernel
def add_llrs(signs, rows, scrambling, points, amplitudes, cells, noise, likelihoods, llr):
    """Map, add noise and demap exactly, an axis at a time."""
    levels = len(rows) // len(noise)
    for axis in range(len(noise)):
        first = axis // 2 * 2 * levels + axis % 2
        amplitude = load(amplitudes, cells[axis // 2])
        label = splat(0.0)
        for level in range(levels):
            bit = first + 2 * level
            label += where_less(load(signs, rows[bit]) * scrambling[bit], 0.0, 1 << level, 0.0)
        received = load(noise, axis)
        for each, point in enumerate(points):
            received += where_less(abs(label - each), 0.5, amplitude * point, 0.0)
        for each, point in enumerate(points):
            apart = received - amplitude * point
            store(likelihoods, each, exp(maximum(-0.5 * apart * apart, -60.0)))
        for level in range(levels):
            if_zero = if_one = splat(0.0)
            for each in range(len(points)):
                if each >> level & 1:
                    if_one += load(likelihoods, each)
                else:
                    if_zero += load(likelihoods, each)
            bit = first + 2 * level
            store(llr, rows[bit], load(llr, rows[bit]) + log(if_zero / if_one) * scrambling[bit])
