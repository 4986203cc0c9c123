import pytest
from designs import short

import evo
from evo._tables.lookup import table

pytestmark = pytest.mark.filterwarnings("ignore::evo.AccuracyWarning")


def small(bits, channel):
    return short(tx_antennas=1, powers=[1], channel=channel, code={"family": "convolutional", "info_bits": bits})


@pytest.fixture
def asked(monkeypatch):
    """The resolution and the options of each table that is fetched."""
    requests, fetch = [], table.usual_rows

    def note(code, resolution, options):
        requests.append((resolution, options.workers, options.progress))
        return fetch(code, resolution, options)

    monkeypatch.setattr(table, "usual_rows", note)
    return requests


def test_only_an_answer_on_the_tail_gets_a_deeper_table(asked):
    run = {"target": 1e-5, "workers": 1, "progress": False}
    evo.assess(small(21, "rayleigh"), 10, **run)
    assert asked == [(1e-3, 1, False)]

    design = small(21, "awgn")
    deep_db = evo.assess(design, 10, **run).attrs["summary"]["fer_ebn0_db"]
    assert asked[1:] == [(1e-5, 1, False)]
    assert evo.compare([design], **run).ebn0_db[0] == deep_db
    assert evo.assess(design, deep_db - 0.3, **run).tail_share[0] == 0
    given = evo.assess(design, deep_db - 0.3, table=evo.TransferTable.of(design.code), **run)
    assert given.tail_share[0] == pytest.approx(1)
