import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from microgrid_gateway.errors import InputError
from microgrid_gateway.gateway.parallel.cores import on_cores

# Its workers hold the pipes open, so they have all ended once the output has.
SLEEPER = """
import signal, time
from microgrid_gateway.gateway.parallel.cores import on_cores
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored
try:
    on_cores(time.sleep, [0, 100, 101], lambda done, _: done and print("working", flush=True))
except KeyboardInterrupt:
    print("stopped")
"""


def unseen(done, total):
    pass


@pytest.fixture
def sleeper():
    with subprocess.Popen(
        [sys.executable, "-c", SLEEPER],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        assert process.stdout.readline() == "working\n"
        yield process
        process.kill()


def test_workers_are_single_threaded_and_progress_counts_the_items(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "8")
    seen = []
    results = on_cores(
        os.getenv, ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], lambda *step: seen.append(step)
    )
    assert results == {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    assert seen == [(0, 2), (1, 2), (2, 2)]


def test_a_workers_error_reaches_the_caller(tmp_path):
    with pytest.raises(FileNotFoundError):
        on_cores(Path.read_text, [tmp_path / "absent"], unseen)


def test_a_worker_that_dies_gets_a_message_and_no_wait():
    with pytest.raises(InputError, match="a worker process was killed"):
        on_cores(os._exit, [1], unseen)


def test_ctrl_c_ends_every_worker_without_a_traceback(sleeper):
    os.killpg(sleeper.pid, signal.SIGINT)  # as a terminal does
    assert sleeper.communicate(timeout=60) == ("stopped\n", "")


def test_workers_do_not_outlive_a_killed_command(sleeper):
    sleeper.kill()
    assert sleeper.communicate(timeout=60)[0] == ""
