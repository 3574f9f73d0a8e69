"""Runs spread over Dask's workers."""

import logging
import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from .._compute import thread_count
from .._errors import InputError, require_within
from .comparison import check_cohort_folder, write_comparison
from .runs import Run, attempt, read_runs

PathLike = str | os.PathLike[str]


def run_cohort(
    sheet: PathLike,
    folder: PathLike,
    specs: Sequence[PathLike] = (),
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: Callable[[str, float], None] | None = None,
) -> list[dict[str, Any]]:
    """Plan each case of a CSV sheet under each spec, and return the rows of cohort.csv.

    A run that fails gets its reason in the row's "error", and stops no other. Call again to resume.
    """
    runs, out = read_runs(Path(sheet), [Path(spec) for spec in specs]), Path(folder).absolute()
    if workers is not None:
        require_within("The number of workers", workers, 1, 1024)
    try:
        import distributed
    except ImportError as error:
        raise InputError(
            "Cohorts need Dask; install this package with its extra: pip install '.[cohort]'."
        ) from error
    check_cohort_folder(out)
    with ExitStack() as stack:
        cluster = scheduler or stack.enter_context(
            distributed.LocalCluster(
                n_workers=min(workers or thread_count(), len(runs)),
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                memory_limit=0,
                silence_logs=logging.CRITICAL,
                env={"RGP_THREADS": str(max(thread_count() // min(workers or thread_count(), len(runs)), 1))},
            )
        )
        try:
            client = stack.enter_context(distributed.Client(cluster, timeout=15, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(f"No Dask scheduler answers at {scheduler}; check its address.") from error
        outcomes = _outcomes(client, distributed.as_completed(loop=client.loop), runs, out, progress)
    return write_comparison({run: outcomes[run] for run in runs}, out)


def _outcomes(
    client: Any, running: Any, runs: list[Run], out: Path, progress: Callable[[str, float], None] | None
) -> dict[Run, dict[str, Any] | str]:
    """No run waits at a worker, so a case that kills its worker takes no other's attempts with it."""
    waiting, started, outcomes = runs[::-1], dict[Any, Run](), dict[Run, dict[str, Any] | str]()
    while len(outcomes) < len(runs):
        while waiting and len(started) < max(sum(client.nthreads().values()), 1):
            future = client.submit(attempt, waiting[-1], out, pure=False)
            started[future] = waiting.pop()
            running.add(future)
        if progress:
            progress(f"{len(outcomes)} of {len(runs)} runs done", len(outcomes) / len(runs))
        future = next(running)
        try:
            outcomes[started[future]] = future.result()
        except Exception as error:  # a crash, or workers that it keeps killing
            outcomes[started[future]] = f"It stopped unexpectedly ({type(error).__name__}: {error!s:.200})."
        del started[future]
    return outcomes
