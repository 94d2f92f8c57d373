import os
import time

import eventlet
import pytest
from greenlet import GreenletExit

from ryu_apps.workers import Workers
from topology.errors import InputError, OffpeakError
from topology.formats.scenario import from_document


@pytest.fixture
def workers():
    pool = Workers(1)
    yield pool
    pool.close()


def test_arguments_and_results_larger_than_a_pipe_get_through(workers):
    assert workers.run(bytes.upper, b"ab" * 1_000_000) == b"AB" * 1_000_000


def test_errors_come_back_as_they_were_raised_and_a_dead_worker_is_replaced(workers):
    with pytest.raises(InputError, match="swiches"):
        workers.run(from_document, {"swiches": []})
    with pytest.raises(OffpeakError, match="worker process died"):
        workers.run(os._exit, 3)
    assert workers.run(abs, -2) == 2


def test_other_green_threads_run_meanwhile_and_killing_the_waiter_ends_the_work(workers):
    pid = workers.run(os.getpid)
    waiter = eventlet.spawn(workers.run, time.sleep, 600)
    eventlet.sleep(0.05)
    assert not waiter.dead
    waiter.kill()
    with pytest.raises(GreenletExit):
        waiter.wait()
    with pytest.raises(ProcessLookupError):
        os.kill(pid, 0)
