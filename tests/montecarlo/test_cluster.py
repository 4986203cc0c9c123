"""A real Dask cluster on this machine. One test takes it through its life, since starting it is slow."""

import json
import os
import shutil
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from unittest import mock

import numpy as np
import pytest
from designs import ROOT, short, tiny
from distributed import Client
from pandas.testing import assert_frame_equal
from processes import batches_in, started, wait_for

import evo
from evo.channels import Measured

RUN = {"ebn0_db": [4, 8], "max_frames": 12_000, "max_errors": 10**6, "seed": 3, "progress": False}

pytestmark = pytest.mark.filterwarnings("ignore::evo.AccuracyWarning")


class Cluster:
    def __init__(self, folder, stack):
        self.folder, self._stack = folder, stack
        self._flags = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        self._flags += ["--scheduler-file", folder / "scheduler.json"]
        (folder / "none" / "evo").mkdir(parents=True)
        (folder / "none" / "evo" / "__init__.py").touch()
        self.scheduler = self._start(folder / "none", "scheduler", "--port", 0)
        self.client = stack.enter_context(
            Client(scheduler_file=folder / "scheduler.json", timeout=120, set_as_default=False)
        )
        self.address = json.loads((folder / "scheduler.json").read_text())["address"]
        self.background = stack.enter_context(ThreadPoolExecutor(1))

    def _start(self, evo_from, *command):
        environment = os.environ | {"PYTHONPATH": str(evo_from)}
        return self._stack.enter_context(started("-m", "dask", *command, *self._flags, env=environment, cwd=evo_from))

    def worker(self, evo_from=ROOT):
        return self._start(evo_from, "worker", "--no-nanny", "--nthreads", 1, "--local-directory", self.folder)

    def wait_for_workers(self, count):
        wait_for(lambda: len(self.client.nthreads()) == count)

    def midway(self, name, **changes):
        """A run that has saved some batches, and is not over."""
        path = self.folder / name
        run = self.background.submit(evo.simulate, tiny(), **RUN | changes, scheduler=self.address, resume=path)
        wait_for(lambda: run.done() or batches_in(path) >= 30)
        assert not run.done()
        return run


def with_no_workers_the_time_limit_holds(cluster):
    limit = {"max_seconds": 0.2, "scheduler": cluster.client, "progress": False}
    with pytest.warns(RuntimeWarning, match="ran out before 2 of 2 points"):
        start, curve = time.monotonic(), evo.simulate(tiny(), [4, 8], **limit)
    assert time.monotonic() - start < 30
    assert (set(curve.stop), set(curve.super_frames)) == ({"time"}, {0})
    assert curve.fer.isna().all()
    assert evo.validate(short(layers=1, powers=[1]), **limit).stop == "time"
    assert list(evo.compare([tiny()], simulate_all=True, **limit).stop) == ["time"]
    with pytest.raises(evo.InputError, match="the time ran out"):
        evo.calibrate(tiny(), **limit)


def a_worker_with_another_evo_is_refused(cluster):
    other = cluster.folder / "other"
    shutil.copytree(ROOT / "evo", other / "evo", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copytree(ROOT / "transfer_tables", other / "transfer_tables")
    with (other / "evo" / "_evolution" / "corrections" / "constants.json").open("a") as file:
        file.write(" ")
    for folder, message in ((other, "a worker runs evo .* install"), (cluster.folder / "none", "has no evo")):
        worker = cluster.worker(folder)
        with pytest.raises(evo.InputError, match=message):
            evo.simulate(tiny(), 4, scheduler=cluster.client, resume=cluster.folder / "refused", max_seconds=120)
        assert batches_in(cluster.folder / "refused") == 0
        worker.kill()
        cluster.wait_for_workers(0)


def a_worker_that_dies_changes_nothing(cluster):
    doomed, cluster.survivor = cluster.worker(), cluster.worker()
    cluster.wait_for_workers(2)
    remote = cluster.midway("survivor")
    doomed.kill()
    assert_frame_equal(evo.simulate(tiny(), **RUN), remote.result(timeout=120))


def a_lost_scheduler_leaves_the_partial_table(cluster):
    remote = cluster.midway("partial", max_frames=10**12, max_errors=10**12)
    cluster.client.close()
    with pytest.warns(RuntimeWarning, match="stops with what it has"):  # noqa: PT031
        cluster.scheduler.kill()
        curve = remote.result(timeout=120)
    assert set(curve.stop) == {"disconnected"}
    assert (curve.frame_errors > 0).all()
    with pytest.warns(RuntimeWarning, match="takes no work"):
        table = evo.compare([tiny(), tiny(tx_antennas=1)], simulate_all=True, scheduler=cluster.client)
    assert list(table.stop) == ["disconnected"]


def guided_counts_are_those_of_one_worker(cluster):
    rules = {"max_frames": 768, "method": "guided", "progress": False}
    remote = evo.simulate(short(iterations=4), [10, 20], scheduler=cluster.client, **rules)
    assert_frame_equal(remote, evo.simulate(short(iterations=4), [10, 20], workers=1, **rules))


def a_design_is_sent_once(cluster):
    gains = np.random.default_rng(0).normal(size=(50_000, 1, 4)).view(complex)
    design, rules = tiny(channel=Measured(gains=gains)), {"max_frames": 64, "method": "plain"}

    sizes, real = [], cluster.client.submit

    def counting(function, *arguments, **options):
        sizes.append(sum(len(each) for each in [*arguments, *options.get("buffers", ())] if isinstance(each, bytes)))
        return real(function, *arguments, **options)

    with mock.patch.object(cluster.client, "submit", counting):
        remote = evo.simulate(design, [0, 2, 4], scheduler=cluster.client, **rules)
    assert_frame_equal(remote, evo.simulate(design, [0, 2, 4], workers=1, **rules))
    assert len(sizes) > 10
    assert gains.nbytes < sum(sizes) < 1.1 * gains.nbytes


@mock.patch("evo._montecarlo.remote._PATIENCE_SECONDS", 0.1)
def workers_that_expire_end_the_run(cluster):
    remote = cluster.midway("expired", max_frames=10**12, max_errors=10**12)
    with pytest.warns(RuntimeWarning, match="no workers for"):  # noqa: PT031
        cluster.survivor.kill()
        assert set(remote.result(timeout=120).stop) == {"disconnected"}
    cluster.worker()


@pytest.mark.slow
def test_the_life_of_a_cluster(tmp_path):
    with ExitStack() as stack:
        cluster = Cluster(tmp_path, stack)
        with_no_workers_the_time_limit_holds(cluster)
        a_worker_with_another_evo_is_refused(cluster)
        a_worker_that_dies_changes_nothing(cluster)
        guided_counts_are_those_of_one_worker(cluster)
        a_design_is_sent_once(cluster)
        workers_that_expire_end_the_run(cluster)
        a_lost_scheduler_leaves_the_partial_table(cluster)


def test_tasks_that_a_closed_client_never_answers_end_the_run():
    class Closing:
        """As Dask's client does if it loses the scheduler while fetching a result: it closes, and never answers."""

        status = "running"

        def get_executor(self, pure):
            return self

        def submit(self, *task, **options):
            self.status = "closed"
            return Future()

    with pytest.warns(RuntimeWarning, match="scheduler was lost"):
        curve = evo.simulate(tiny(), 4, scheduler=Closing(), max_seconds=20, progress=False)
    assert list(curve.stop) == ["disconnected"]
