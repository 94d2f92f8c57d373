"""Run independent jobs on this machine's cores, or on a Dask cluster."""

from __future__ import annotations

import asyncio
import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from offpeak import __version__
from offpeak.output import note
from topology.errors import InputError, OffpeakError
from topology.messages import quoted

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
        # Workers inherit the mask, which leaves Ctrl-C to us even while they start.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            futures = {pool.submit(work, job): job for job in jobs}
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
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
    """Do not outlive the parent, however it ends."""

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
    with _connect(dask, address) as client:
        if not client.nthreads():
            note(f"waiting for a worker to join {address}")
            client.wait_for_workers(1)
        _check_workers(client)
        futures = dict(zip(client.map(work, jobs, pure=False), jobs, strict=True))
        try:
            for future in dask.as_completed(futures, loop=client.loop):
                yield futures[future], future.result()
        except (OSError, CancelledError, dask.KilledWorker) as error:
            cause = str(error).partition("\n")[0]
            raise OffpeakError(f"the Dask cluster at {address} failed: {cause}") from None


def _connect(dask: Any, address: str) -> Any:
    try:
        dask.comm.get_address_host_port(address)
    except (ValueError, TypeError):
        cause = f"expected an address as in tcp://127.0.0.1:8786, not {quoted(address)}"
        raise InputError(f"--scheduler: {cause}") from None
    # Dask logs a traceback for what we report in a line.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        return dask.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, asyncio.TimeoutError):
        raise OffpeakError(f"no Dask scheduler answers at {address}") from None
    except (ValueError, TypeError) as error:
        raise InputError(f"--scheduler: {error}") from None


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
