import math
import os
import signal
import subprocess
import time

import psutil
import pytest
from designs import example, tiny
from pandas.testing import assert_frame_equal
from processes import started
from threadpoolctl import threadpool_info, threadpool_limits

import evo
from evo._montecarlo import limits, local


@pytest.fixture(autouse=True, scope="module")
def _leave_no_processes():
    local.end_processes()
    yield
    local.end_processes()


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr(local, "_START_SECONDS", -1)


def in_pool(function, *arguments):
    with local.LocalPool(2, "subject") as pool:
        return pool.submit(function, *arguments).result()


def test_processes_start_only_once_threads_have_waited_as_long_as_that_takes(monkeypatch):
    monkeypatch.setattr(local, "_START_SECONDS", 0.1)
    with local.LocalPool(2, "subject") as pool:
        assert pool.submit(os.getpid).result() == os.getpid()
        pool.submit(time.sleep, 0.25).result()
        assert pool.submit(os.getpid).result() != os.getpid()


@pytest.mark.usefixtures("eager")
@pytest.mark.parametrize("design", [tiny(), example("codes/own-code")], ids=["turbo", "file"])
def test_processes_give_the_counts_of_one_thread(design, monkeypatch):
    one = evo.simulate(design, [4, 8], max_frames=600, workers=1)
    monkeypatch.setattr("evo._montecarlo.batch.digest", None)  # No batch can run in this process.
    assert_frame_equal(evo.simulate(design, [4, 8], max_frames=600, workers=2), one)


@pytest.mark.usefixtures("eager")
def test_a_process_that_dies_loses_no_task_and_is_replaced():
    doomed = in_pool(os.getpid)
    assert doomed != os.getpid()
    with local.LocalPool(2, "subject") as pool:
        naps = [pool.submit(time.sleep, 0.1) for _ in range(6)]
        os.kill(doomed, signal.SIGKILL)
        assert [nap.result() for nap in naps] == [None] * 6
    assert in_pool(os.getpid) not in (doomed, os.getpid())


def own_function():
    return os.getpid()


@pytest.mark.usefixtures("eager")
def test_users_code_and_errors_stay_in_this_process():
    assert in_pool(own_function) == os.getpid()
    with pytest.raises(ValueError, match="invalid literal") as caught:
        in_pool(int, "x")
    assert caught.value.__cause__ is None


SCRIPT_WITH_NO_GUARD = """
import os, signal, time
from evo._montecarlo import local

local._START_SECONDS = -1
pool = local.LocalPool(2, "subject")
while len(pids := {task.result() for task in [pool.submit(os.getpid) for _ in range(50)]}) < 2:
    pass
try:
    os.killpg(0, signal.SIGINT)
    time.sleep(60)
except KeyboardInterrupt:
    assert {task.result() for task in [pool.submit(os.getpid) for _ in range(50)]} <= pids - {os.getpid()}
    print("survived", flush=True)
pool.submit(time.sleep, 600)
time.sleep(0.1)
os.kill(os.getpid(), signal.SIGKILL)
"""


def test_processes_ignore_ctrl_c_and_end_with_a_killed_parent(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT_WITH_NO_GUARD)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with started(tmp_path / "script.py", start_new_session=True, **pipes) as script:
        printed, errors = script.communicate(timeout=50)  # The pipes close only when every process has ended.
    assert printed == "survived\n"
    assert "Traceback" not in errors


CONTAINERS = {
    "version 2": ("0::/", {"memory.max": "2000"}),
    "a job inside a limited group": ("0::/slurm/job", {"slurm/memory.max": "3000", "slurm/job/memory.max": "2000"}),
    "version 1": ("4:memory:/docker/a\n3:cpuset:/\n0::/", {"memory/memory.limit_in_bytes": "2000"}),
    "none": ("2:cpu:/\n0::/", {"memory.max": "max"}),
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_a_containers_limits_are_found(name, tmp_path):
    groups, files = CONTAINERS[name]
    for path, text in ({"proc/self/cgroup": groups} | {f"sys/fs/cgroup/{k}": v for k, v in files.items()}).items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(text + "\n")
    assert limits.memory_limit(tmp_path) == (math.inf if name == "none" else 2000)
    assert limits.memory_limit(tmp_path / "no Linux") == math.inf


def test_workers_keep_within_the_limits(monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    assert local.core_count() == local.worker_count(0, None) == 1
    monkeypatch.setattr(local, "memory_limit", lambda: 10**9)
    assert psutil.virtual_memory().total > 10**9
    with pytest.raises(evo.InputError, match=r"1\.0 GB is all .* at most 3 workers"):
        evo.simulate(tiny(), 4, workers=4)


def test_calls_that_overlap_give_blas_its_threads_back():
    with threadpool_limits(2):
        first, second = local.one_blas_thread(), local.one_blas_thread()
        first.__enter__(), second.__enter__()
        first.__exit__(None, None, None)
        assert {each["num_threads"] for each in threadpool_info()} == {1}
        second.__exit__(None, None, None)
        assert {each["num_threads"] for each in threadpool_info()} == {2}


@pytest.mark.usefixtures("eager")
def test_a_process_is_sent_the_subject_once(monkeypatch):
    """There is only one, as the system decides which of two idle ones takes a task."""
    sent, real = [], local._started

    class Counting:
        def submit(self, function, task, buffers):
            sent.append(len(task) + len(buffers[0]))
            return real((os.getpid(), 1)).submit(function, task, buffers=buffers)

    monkeypatch.setattr(local, "_started", lambda _: Counting())
    with local.LocalPool(2, subject := bytes(10**6)) as pool:
        assert [pool.submit(len, subject).result() for _ in range(20)] == [10**6] * 20
    assert 10**6 < sum(sent) < 1.1 * 10**6
