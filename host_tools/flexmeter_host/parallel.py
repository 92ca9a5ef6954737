"""Runs independent pieces of work on all cores or on a Dask cluster, and shows their progress."""

import os
import sys
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from importlib import import_module
from typing import Any, TypeVar

from flexmeter_host.errors import Failure, InputError

Task = TypeVar("Task")
Result = TypeVar("Result")
Progress = Callable[[int], None]
"""Is told how many more units are done."""

CONNECT_TIMEOUT_S = 10
WORKER_TIMEOUT_S = 60
_LOG_EVERY_S = 5


def run_locally(
    work: Callable[[Task], Result], tasks: Iterable[Task], jobs: int | None = None
) -> Iterator[Result]:
    """Results in order, from `jobs` processes (default: one a core). Few tasks wait in memory."""
    if jobs == 1:
        yield from map(work, tasks)
        return
    yield from _dispatch(work, tasks, jobs)


@contextmanager
def workers_starting(module: str, jobs: int | None = None) -> Iterator[None]:
    """The processes of a later `run_locally` start and import `module` while the block runs."""
    started = _dispatch(_load, [module] * (jobs or os.cpu_count() or 1), jobs)
    try:
        yield
    finally:
        list(started)


def _load(module: str) -> None:
    import_module(module)


def _dispatch(
    work: Callable[[Task], Result], tasks: Iterable[Task], jobs: int | None
) -> Iterable[Result]:
    """Starts at once. joblib keeps its processes for the next call."""
    from joblib import Parallel, delayed

    pool = Parallel(jobs or -1, return_as="generator", batch_size=1, max_nbytes=None)
    results: Iterable[Result] = pool(delayed(work)(task) for task in tasks)
    return results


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
                waiting.append(client.submit(work, task, pure=False))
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

        with Bar(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(what, total=total)
            yield lambda count: bar.advance(task, count)
        return
    done, logged_s = 0, time.monotonic()

    def log(count: int) -> None:
        nonlocal done, logged_s
        done += count
        if done >= total or time.monotonic() - logged_s >= _LOG_EVERY_S:
            logged_s = time.monotonic()
            print(f"{what}: {done} of {total} {unit}", file=sys.stderr)

    yield log
