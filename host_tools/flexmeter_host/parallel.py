"""Runs independent pieces of work on all cores or on a Dask cluster, and shows their progress."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from flexmeter_host.arrays import reuse_freed_memory
from flexmeter_host.errors import Failure, InputError
from flexmeter_host.output.formats import note

Task = TypeVar("Task")
Result = TypeVar("Result")
Progress = Callable[[int], None]
"""Is told how many more units are done."""

CONNECT_TIMEOUT_S = 10
WORKER_TIMEOUT_S = 60
_LOG_EVERY_S = 5
_MOST_ON_WINDOWS = 61
_inherited: list[Callable[[], Any]] = []  # filled only in a forked worker


def run_locally(
    work: Callable[[Task], Result], tasks: Iterable[Task], jobs: int | None = None
) -> Iterator[Result]:
    """Results in order, from `jobs` processes (default: one a core).

    All tasks may be listed at once, so let them hold views of large arrays, not copies.
    """
    with _tuned():
        yield from map(work, tasks) if jobs == 1 else _run_in_pool(work, list(tasks), jobs)


def _tuned() -> Any:
    """The matrices are small and the other cores are busy, so more threads would only spin."""
    reuse_freed_memory()
    return threadpool_limits(1)


def _run_tuned(work: Callable[[Task], Result], task: Task) -> Result:
    with _tuned():
        return work(task)


def _run_in_pool(
    work: Callable[[Task], Result], tasks: list[Task], jobs: int | None
) -> Iterator[Result]:
    """Forks have the modules and the tasks already, so only results are copied.

    Beside another thread, a fork could inherit a lock that is held, so workers then start afresh.
    """
    on_linux = sys.platform == "linux"
    cores = len(os.sched_getaffinity(0)) if on_linux else min(os.cpu_count() or 1, _MOST_ON_WINDOWS)
    forks = on_linux and threading.active_count() == 1
    calls: list[Callable[[], Any]] = [partial(work, each) for each in tasks]
    context = multiprocessing.get_context("fork" if forks else "spawn")
    start = partial(_start_worker, calls if forks else [])
    pool = ProcessPoolExecutor(max(1, min(jobs or cores, len(tasks))), context, start)
    try:
        yield from pool.map(_run_inherited, range(len(tasks))) if forks else pool.map(work, tasks)
    except BrokenExecutor:
        raise Failure("a worker process was killed; if memory ran out, give fewer --jobs") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker(calls: list[Callable[[], Any]]) -> None:
    _inherited[:] = calls
    gc.freeze()  # a search for garbage would copy every page that a fork shares
    _tuned()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _run_inherited(index: int) -> Any:
    return _inherited[index]()


def run_on_dask(
    work: Callable[[Task], Result], tasks: Iterable[Task], address: str
) -> Iterator[Result]:
    """As `run_locally`, on the workers of the scheduler at `address`."""
    with _dask_client(address) as client:
        from distributed import KilledWorker

        waiting: deque[Any] = deque()
        most = 3 * sum(client.nthreads().values())
        try:
            for task in tasks:
                waiting.append(client.submit(_run_tuned, work, task, pure=False))
                if len(waiting) > most:
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
        except (KilledWorker, ImportError, OSError, RuntimeError, CancelledError) as error:
            raise Failure(
                f"the cluster at {address} did not finish ({type(error).__name__}: {error}); "
                "check that the scheduler and every worker run this version of flexmeter[dask]"
            ) from error


def _dask_client(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: install flexmeter[dask]") from None
    connect: Any = distributed.Client
    try:
        client = connect(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except ValueError as error:
        raise InputError(f"--scheduler: {error}; give it like tcp://HOST:8786") from None
    except OSError:
        raise Failure(f"no Dask scheduler answers at {address}; check that it runs") from None
    try:
        client.wait_for_workers(1, timeout=WORKER_TIMEOUT_S)
    except TimeoutError:
        client.close()
        raise Failure(f"the scheduler has no worker; start one: dask worker {address}") from None
    return client


@contextmanager
def progress_on_stderr(what: str, total: int, unit: str = "homes") -> Iterator[Progress]:
    """A bar on a terminal; elsewhere a line every few seconds, and one at the end."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress as Bar

        # With no thread to redraw it, `run_locally` can still fork.
        console = Console(stderr=True)
        with Bar(console=console, auto_refresh=False, transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(what, total=total)
            yield lambda count: bar.update(task, advance=count, refresh=True)
        return
    done, logged_s = 0, time.monotonic()

    def log(count: int) -> None:
        nonlocal done, logged_s
        done += count
        if done >= total or time.monotonic() - logged_s >= _LOG_EVERY_S:
            logged_s = time.monotonic()
            note(f"{what}: {done} of {total} {unit}")

    yield log
