"""Limits on time and memory, and counts that were saved before a column was."""

import json
import resource
import threading
import time

import psutil
import pytest
from designs import tiny

import evo
from evo._link import cancellation
from evo._montecarlo import runner
from evo._montecarlo.batch import Batch
from evo._settings import digest
from evo._simulation.plain import PlainJob


def test_a_limit_on_the_address_space_is_heeded():
    limits = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 3 * 10**9, limits[1]))
    try:
        with pytest.raises(evo.InputError, match=r"GB for each worker, and [23]\.\d GB is all .* less spreading"):
            evo.simulate(evo.Design(tx_antennas=1, spreading=2000), 5)
    finally:
        resource.setrlimit(resource.RLIMIT_AS, limits)


def test_memory_that_runs_out_in_a_batch_gets_a_clear_error(monkeypatch):
    monkeypatch.setattr(runner, "run_batch", lambda *_: bytearray(2**60))
    with pytest.raises(evo.InputError, match="does not fit in memory"):
        evo.simulate(tiny(), 5, workers=1)


def test_points_take_turns(monkeypatch):
    seen, real = list[Batch](), runner.run_batch
    monkeypatch.setattr(runner, "run_batch", lambda job, batch: (seen.append(batch), real(job, batch))[1])
    evo.simulate(tiny(), [2, 4, 6], max_frames=64, method="plain", workers=1)
    assert [batch.point for batch in seen] == [2, 4, 6] * 4


def test_a_batch_that_outlasts_the_time_limit_is_ended(monkeypatch):
    real, ended = cancellation.checkpoint, threading.Event()

    def endless_step():
        try:
            for _ in range(6000):
                real()
                time.sleep(0.01)
        finally:
            ended.set()

    monkeypatch.setattr(cancellation, "checkpoint", endless_step)
    monkeypatch.setattr(runner, "_GRACE_SECONDS", 0.05)
    with pytest.warns(RuntimeWarning, match="ran out before 1 of 1 points"):
        row = evo.simulate(tiny(), 5, max_seconds=0.05, method="plain", workers=1).iloc[0]
    assert (row.stop, row.super_frames) == ("time", 0)
    assert ended.wait(30)


def test_counts_without_squared_bit_errors_give_a_wider_interval_for_ber(tmp_path):
    rules = {"max_frames": 512, "method": "plain", "resume": tmp_path / "counts.jsonl"}
    new = evo.simulate(tiny(), 5, **rules).iloc[0]
    older = PlainJob(tiny()).older_identities[0]
    records = [json.loads(line) for line in rules["resume"].read_text().splitlines()[1:]]
    records = [record | {"job": digest(older), "counts": record["counts"][:-1]} for record in records]
    rules["resume"].write_text("".join(json.dumps(record, separators=(",", ":")) + "\n" for record in records))
    old = evo.simulate(tiny(), 5, **rules).iloc[0]
    assert (old.fer, old.ber) == (new.fer, new.ber)
    assert old.ber_low < new.ber_low < new.ber_high < old.ber_high
