"""From a scheduler's grant to a transport block's size: 3GPP TS 38.214, clauses 5.1.3.1 and 5.1.3.2."""

import math

import numpy as np

from evo._simd import also_in_kernels

# Tables 5.1.3.1-1 to -3, in the order of the MCS index: for each number of bits in a symbol, 1024 times the rates.
_MCS_TABLES: dict[int, dict[int, tuple[float, ...]]] = {
    1: {
        2: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
        4: (340, 378, 434, 490, 553, 616, 658),
        6: (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
    },
    2: {
        2: (120, 193, 308, 449, 602),
        4: (378, 434, 490, 553, 616, 658),
        6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
        8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
    },
    3: {
        2: (30, 40, 50, 64, 78, 99, 120, 157, 193, 251, 308, 379, 449, 526, 602),
        4: (340, 378, 434, 490, 553, 616),
        6: (438, 466, 517, 567, 616, 666, 719, 772),
    },
}
# Table 5.1.3.2-1.
_SMALL_SIZES = np.array([
    *range(24, 192, 8), *range(192, 384, 16), *range(384, 576, 24), *range(576, 768, 32), *range(768, 929, 40),
    984, 1032, 1064, *range(1128, 1352, 32), *range(1352, 1929, 64), *range(2024, 2281, 64), *range(2408, 2857, 64),
    2976, 3104, 3240, 3368, 3496, 3624, 3752, 3824,
])  # fmt: skip
_MOST_COUNTED_ELEMENTS = 156

SUBCARRIERS_PER_PRB = 12


def modulation_and_rate(mcs_table: int, mcs: int) -> tuple[int, float]:
    """The bits in a symbol, and the target code rate."""
    schemes = [(bits, rate) for bits, rate in schemes_of(mcs_table) if rate]
    if mcs >= len(schemes):
        raise ValueError(
            f"mcs: {mcs} is reserved in table {mcs_table}, for retransmissions, and has no rate; "
            f"give 0 to {len(schemes) - 1}"
        )
    return schemes[mcs]


def schemes_of(mcs_table: int) -> list[tuple[int, float]]:
    """For each of the 32 indices. The last ones are reserved for retransmissions, and have a rate of 0."""
    table = _MCS_TABLES[mcs_table]
    return [(bits, rate / 1024) for bits, rates in table.items() for rate in rates] + [(bits, 0.0) for bits in table]


@also_in_kernels
def payload_bits(
    prbs: int, elements_per_prb: int, bits_per_element: int, target_rate: float, scaling: float = 1
) -> int:
    """Every rate is a multiple of 1/2048, and the scaling a power of two, so this arithmetic is exact."""
    wanted = scaling * prbs * min(elements_per_prb, _MOST_COUNTED_ELEMENTS) * bits_per_element * target_rate
    if wanted <= _SMALL_SIZES[-1]:
        step = 1 << max(3, _floor_log2(wanted) - 6)
        rounded = int(wanted / step) * step
        index = 0
        while _SMALL_SIZES[index] < rounded:
            index += 1
        return int(_SMALL_SIZES[index])
    step = 1 << (_floor_log2(wanted - 24) - 5)
    rounded = max(3840, step * math.floor((wanted - 24) / step + 0.5))  # Ties go up.
    if target_rate <= 0.25:
        blocks = math.ceil((rounded + 24) / 3816)
    else:
        blocks = math.ceil((rounded + 24) / 8424) if rounded > 8424 else 1
    return 8 * blocks * math.ceil((rounded + 24) / (8 * blocks)) - 24


@also_in_kernels
def _floor_log2(value: float) -> int:
    return math.frexp(value)[1] - 1
