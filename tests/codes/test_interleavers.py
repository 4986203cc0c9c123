import numpy as np
import pytest

from evo import InputError
from evo.codes import Turbo, _spread


def repaired_slowly(values, spread):
    values, size = values.copy(), len(values)

    def is_spread(i):
        return (abs(values[max(i - spread, 0) : i + spread + 1] - values[i]) <= spread).sum() == 1

    for i in range(size):
        for j in [] if is_spread(i) else np.arange(i + 1, i + size) % size:
            values[[i, j]] = values[[j, i]]
            if is_spread(i) and is_spread(j):
                break
            values[[i, j]] = values[[j, i]]
    return values


@pytest.mark.parametrize("size", [1, 2, 3, 9, 31, 100, 257])
def test_the_quick_repair_makes_the_swaps_of_a_plain_search(size, rng, monkeypatch):
    monkeypatch.setattr(_spread, "_PLACES_AT_ONCE", 50)
    for spread in {int(factor * (size / 2) ** 0.5) for factor in (0.5, 0.9, 1.1)}:
        values = rng.permutation(size)
        np.testing.assert_array_equal(_spread.spread_out(values, spread), repaired_slowly(values, spread))


@pytest.mark.parametrize("first", [0, 1])
def test_aff3cts_file_begins_with_a_count_and_the_size(tmp_path, rng, first):
    order, path = rng.permutation(48), tmp_path / "a.itl"
    listed = " ".join(map(str, order + first))
    path.write_text(f"1\n\n48\n\n{listed}\n")
    assert Turbo(interleaver=path) == Turbo(interleaver=order)
    path.write_text(f"2\n\n48\n\n{listed}\n\n{listed}\n")
    with pytest.raises(InputError, match="lists 2 interleavers"):
        Turbo(interleaver=path)


def test_a_line_with_the_size_is_never_an_entry(tmp_path, rng):
    order, path = rng.permutation(40), tmp_path / "a.txt"
    path.write_text("40\n" + " ".join(map(str, order)))
    assert Turbo(interleaver=path) == Turbo(interleaver=order)
    path.write_text("40\n" + "\n".join(map(str, order)))
    with pytest.raises(InputError, match="may be its size"):
        Turbo(interleaver=path)
