"""Runs spread over Dask's workers."""

import logging
import os
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from .._compute import thread_count
from .._errors import InputError, require_within
from .comparison import check_cohort_folder, write_comparison
from .runs import Run, attempt, read_runs

PathLike = str | os.PathLike[str]
Outcome = dict[str, Any] | str

BYTES_PER_RUN = 3 * 2**30
WAIT_S, POLL_S = 30.0, 0.05
MOST_CRASHES = 3  # of workers, under one run


def run_cohort(
    sheet: PathLike,
    folder: PathLike,
    specs: Sequence[PathLike] = (),
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    wait_s: float = WAIT_S,
    progress: Callable[[str, float], None] | None = None,
) -> list[dict[str, Any]]:
    """Plan each case of a CSV sheet under each spec, and return the rows of cohort.csv.

    A run that fails gets its reason in the row's "error", and stops no other. Call again to resume.
    `wait_s` is how long the cluster may be without a worker.
    """
    runs, out = read_runs(Path(sheet), [Path(spec) for spec in specs]), Path(folder).absolute()
    if workers is not None:
        require_within("The number of workers", workers, 1, 1024)
    require_within("The wait for a worker", wait_s, 0, 1e6, "s")
    try:
        import distributed
    except ImportError as error:
        raise InputError(
            "Cohorts need Dask; install this package with its extra: pip install '.[cohort]'."
        ) from error
    check_cohort_folder(out)
    local_workers = min(workers or _affordable_workers(), len(runs))
    with ExitStack() as stack:
        cluster = scheduler or stack.enter_context(
            distributed.LocalCluster(
                n_workers=local_workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                memory_limit=0,
                silence_logs=logging.CRITICAL,
                env={"RGP_THREADS": str(max(thread_count() // local_workers, 1))},
            )
        )
        try:
            client = stack.enter_context(distributed.Client(cluster, timeout=15, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(f"No Dask scheduler answers at {scheduler}; check its address.") from error
        outcomes = _outcomes(client, runs, out, wait_s, progress)
    return write_comparison({run: outcomes[run] for run in runs}, out)


def _affordable_workers() -> int:
    """One for each core, as far as the free memory goes. Dask knows a container's limit."""
    import psutil  # type: ignore[import-untyped]  # comes with Dask
    from distributed.system import memory_limit

    free_bytes = min(psutil.virtual_memory().available, memory_limit())
    return max(min(thread_count(), int(free_bytes // BYTES_PER_RUN)), 1)


def _outcomes(
    client: Any, runs: list[Run], out: Path, wait_s: float, progress: Callable[[str, float], None] | None
) -> dict[Run, Outcome]:
    """Each run has a worker to itself, whatever its threads, so a crash takes no other run with it."""
    waiting, outcomes, crashes = deque(runs), dict[Run, Outcome](), Counter[Run]()
    started: dict[str, tuple[Run, Any]] = {}  # by worker
    demand = None
    last_seen, told = time.monotonic(), ""
    while len(outcomes) < len(runs):
        if workers := client.nthreads():
            last_seen = time.monotonic()
        elif time.monotonic() - last_seen > wait_s:
            raise InputError(
                f"The Dask scheduler has had no worker for {wait_s:g} s, with {len(outcomes)} of {len(runs)} "
                "runs done; start one, or give a longer wait, and run again."
            )
        for worker, (run, future) in list(started.items()):
            if (outcome := _outcome(future)) is not None:
                outcomes[run] = outcome
            elif worker in workers:
                continue
            else:
                future.cancel()
                crashes[run] += 1
                if crashes[run] < MOST_CRASHES:
                    waiting.append(run)  # last, since it may end the last worker too
                else:
                    outcomes[run] = f"Its worker died {MOST_CRASHES} times, perhaps for lack of memory."
            del started[worker]
        for worker in workers:
            if waiting and worker not in started:
                run = waiting.popleft()
                started[worker] = run, client.submit(attempt, run, out, pure=False, workers=[worker])
        if not workers and demand is None:  # an adaptive cluster starts workers only for a task
            demand = client.submit(int, pure=False)
        elif workers:
            demand = None
        words = f"{len(outcomes)} of {len(runs)} runs done" + ("" if workers else "; waiting for a worker")
        if progress and words != told:
            progress(told := words, len(outcomes) / len(runs))
        time.sleep(POLL_S)
    return outcomes


def _outcome(future: Any) -> Outcome | None:
    """None while it runs, and if its worker has died with the answer."""
    try:
        return future.result(timeout=5) if future.done() else None
    except TimeoutError:
        return None
    except Exception as error:  # Dask's own, as when a worker lacks this package
        return f"It stopped unexpectedly ({type(error).__name__}: {error!s:.200})."
