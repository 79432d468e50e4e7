"""Running independent jobs here or on a cluster, with a progress bar."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor, as_completed
from contextlib import ExitStack, contextmanager
from copy import deepcopy
from functools import partial
from importlib.util import find_spec
from typing import Any, TypeVar

import joblib
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from ..data.checks import check_count
from ..data.errors import DataError
from ..kernels.runtime.notice import NOTICE

Job = TypeVar("Job")
Answer = TypeVar("Answer")


def available_cores(cores: int | None) -> int:
    """The user's `cores`, or all that this process may use."""
    return joblib.cpu_count() if cores is None else check_count("cores", cores)


def as_executor(executor: Any) -> Executor | None:
    """The user's `executor`, a Dask client or a standard executor, as a standard one."""
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if isinstance(executor, Executor) and type(executor).__module__.startswith("distributed."):
        return _DaskExecutor(executor)
    if executor is None or isinstance(executor, Executor):
        return executor
    raise DataError(
        f"executor is a {type(executor).__name__}. Give a dask.distributed.Client or a "
        "concurrent.futures.Executor, or leave it out to run on this machine."
    )


class _DaskExecutor(Executor):
    """Gives each task its own copy of its inputs.

    Dask unpacks large arrays as views into its messages, at any address, and PyTensor refuses an
    array that is not aligned.
    """

    def __init__(self, executor: Executor) -> None:
        self.executor = executor

    def submit(self, function: Callable[..., Any], /, *args: Any, **keywords: Any) -> Future[Any]:
        return self.executor.submit(_call_a_copy, partial(function, *args, **keywords))


def _call_a_copy(task: Callable[[], Answer]) -> Answer:
    return deepcopy(task)()


def run_jobs(
    function: Callable[[Job], Answer],
    jobs: Sequence[Job],
    executor: Executor | None,
    on_done: Callable[[], None] = lambda: None,
) -> list[Answer]:
    """Answers in the order of the jobs. Without an executor they run one by one, right here."""
    if executor is None:
        answers = []
        for job in jobs:
            answers.append(function(job))
            on_done()
        return answers
    futures = [executor.submit(function, job) for job in jobs]
    try:
        for future in as_completed(futures):
            future.result()
            on_done()
    finally:
        for future in futures:
            future.cancel()
    return [future.result() for future in futures]


def map_jobs(
    label: str,
    executor: Executor | None,
    cores: int,
    progressbar: bool,
    function: Callable[[Job], Answer],
    jobs: Sequence[Job],
) -> list[Answer]:
    """`run_jobs` with a progress bar, on the executor or else on threads."""
    with ExitStack() as stack:
        advance = stack.enter_context(progress_bar(label, len(jobs), progressbar and len(jobs) > 1))
        if executor is None and min(cores, len(jobs)) > 1:
            executor = stack.enter_context(ThreadPoolExecutor(cores, "kronmix-em"))
        return run_jobs(function, jobs, executor, lambda: advance(1))


@contextmanager
def progress_bar(label: str, total: int | None, shown: bool) -> Iterator[Callable[[int], None]]:
    """A bar on standard error. Yields the function that advances it by a number of steps."""
    columns = (label, BarColumn(), MofNCompleteColumn(), TimeRemainingColumn(True, True))
    compiling = TextColumn("{task.fields[notice].status}", markup=False)
    # In a notebook without ipywidgets, rich would draw no bar and warn on every run.
    console = Console(stderr=True, force_jupyter=None if find_spec("ipywidgets") else False)
    with Progress(*columns, compiling, console=console, disable=not shown) as bar:
        task = bar.add_task(label, total=total, notice=NOTICE)
        yield lambda steps: bar.advance(task, steps)
