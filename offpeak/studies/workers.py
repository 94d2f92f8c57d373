"""Run independent jobs on this machine's cores, or on a Dask cluster."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from offpeak import __version__
from offpeak.output import note
from topology.errors import InputError, OffpeakError

Job = TypeVar("Job")
Result = TypeVar("Result")

_CONNECT_S = 10


def cores() -> int:
    """Return how many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_all(
    work: Callable[[Job], Result],
    jobs: Sequence[Job],
    *,
    processes: int | None = None,
    scheduler: str | None = None,
) -> Generator[tuple[Job, Result]]:
    """Yield each job with its result, as it finishes. Closing the generator drops the rest."""
    processes = min(processes or cores(), len(jobs))
    if scheduler and jobs:
        yield from _on_cluster(work, jobs, scheduler)
    elif processes > 1:
        yield from _on_cores(work, jobs, processes)
    else:
        yield from ((job, work(job)) for job in jobs)


def _on_cores(
    work: Callable[[Job], Result], jobs: Sequence[Job], processes: int
) -> Generator[tuple[Job, Result]]:
    # A fork would copy the threads of the progress bar and the solver in mid-step.
    context = multiprocessing.get_context("spawn")
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(processes, context, initializer=_follow_parent)
    try:
        futures = {pool.submit(work, job): job for job in jobs}
        for future in as_completed(futures):
            yield futures[future], future.result()
    except BrokenProcessPool:
        raise OffpeakError("a worker process died; out of memory? Try fewer --jobs") from None
    except BaseException:
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        raise
    finally:
        pool.shutdown()


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and do not outlive it however it ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _on_cluster(
    work: Callable[[Job], Result], jobs: Sequence[Job], address: str
) -> Generator[tuple[Job, Result]]:
    try:
        import distributed
    except ImportError:
        raise OffpeakError(
            '--scheduler needs the extra "dask": pip install "dask[distributed]"'
        ) from None
    dask: Any = distributed  # its annotations are partial
    try:
        client = dask.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except ValueError as error:
        raise InputError(
            f"--scheduler: expected an address as in tcp://host:8786: {error}"
        ) from None
    except OSError:
        raise OffpeakError(f"no Dask scheduler answers at {address}") from None
    with client:
        if not client.nthreads():
            note(f"waiting for a worker to join {address}")
            client.wait_for_workers(1)
        _check_workers(client)
        futures = dict(zip(client.map(work, jobs, pure=False), jobs, strict=True))
        try:
            for future, result in dask.as_completed(futures, loop=client.loop, with_results=True):
                if isinstance(result, BaseException):  # how Dask hands over a cancelled job
                    raise OffpeakError(f"the Dask cluster at {address} went away")
                yield futures[future], result
        except (OSError, dask.KilledWorker) as error:
            raise OffpeakError(f"the Dask cluster at {address} failed: {error}") from None


def _check_workers(client: Any) -> None:
    # Nested, so that it travels as code, and runs where offpeak is missing too.
    def version() -> str | None:
        try:
            import offpeak
        except ImportError:
            return None
        return offpeak.__version__

    for worker, found in client.run(version).items():
        if found != __version__:
            has = f"offpeak {found}" if found else "no offpeak"
            raise OffpeakError(f"the Dask worker {worker} has {has}, and needs {__version__}")
