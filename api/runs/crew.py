"""Where the jobs of a run are done: here, on workers that join in, or on the user's executor.

A worker takes seconds to import PyMC. So this process begins at once, starts workers when enough
work is in sight, and hands them jobs only when they are ready. Only the place of a job depends on
the clock, never its answer.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, Executor, Future, wait
from contextlib import ExitStack
from functools import cache, partial
from importlib import import_module
from typing import Any

from threadpoolctl import ThreadpoolController

from .jobs import progress_bar
from .machine import own_workers

# With less work in sight than this, a worker would be ready too late to help.
SECONDS_WORTH_WORKERS = 6.0
# After Ctrl-C, how many seconds to wait for a cluster's workers, which may not hear of it.
PATIENCE = 10.0
POLL = 0.05

# Takes a job's position and its answer.
Receiver = Callable[[int, Any], None]


class Crew(ExitStack):
    """The processes of one run. They last through all its stages, until the context ends.

    Parameters
    ----------
    workers : the most processes that may work at once, this one included.
    executor : the user's, which then does all jobs.
    module : what a worker imports before it counts as ready.

    Attributes
    ----------
    seconds_ahead : the sampling in sight, as the run estimates it.
    """

    def __init__(
        self,
        workers: int,
        executor: Executor | None,
        progressbar: bool,
        module: str = "..samplers.runs.chain",
    ) -> None:
        super().__init__()
        self.workers, self.executor, self.progressbar = workers, executor, progressbar
        self.module, self.seconds_ahead = module, 0.0
        # Each worker is a pool of its own, with the future that tells when it is ready.
        self._hired: list[tuple[Executor, Future[None]]] = []

    def run_jobs(
        self, label: str, function: Callable[[Any], Any], jobs: Sequence[Any]
    ) -> list[Any]:
        """The answers in the order of the jobs, with a progress bar."""
        answers: list[Any] = [None] * len(jobs)
        with progress_bar(label, len(jobs), self.progressbar and len(jobs) > 0) as advance:

            def receive(position: int, answer: Any) -> None:
                answers[position] = answer
                advance(1)

            self.share(function, jobs, receive)
        return answers

    def share(
        self,
        function: Callable[[Any], Any],
        jobs: Sequence[Any],
        receive: Receiver,
        stopped: Callable[[], bool] = lambda: False,
    ) -> None:
        """Do all jobs. Once `stopped`, an executor's answers are awaited only for a while."""
        task = partial(_on_one_thread, function)
        # Jobs on threads end in any order; this restores the caller's own limits.
        with _libraries().limit(limits=1):
            if self.executor is None:
                self._share_here(task, jobs, receive)
            else:
                _gather(self.executor, task, jobs, receive, stopped)

    def _share_here(
        self, task: Callable[[Any], Any], jobs: Sequence[Any], receive: Receiver
    ) -> None:
        waiting, handed_out = deque(enumerate(jobs)), dict[Future[Any], int]()
        lock, finished, began = threading.Lock(), threading.Event(), time.monotonic()

        def hand_out() -> None:
            busy: dict[Executor, Future[Any]] = {}
            while not finished.is_set():
                with lock:
                    each = (time.monotonic() - began) / (len(jobs) - len(waiting))
                    if self.seconds_ahead + each * len(waiting) >= SECONDS_WORTH_WORKERS:
                        self._hire()
                    for worker, ready in self._hired:
                        if waiting and busy.get(worker, ready).done():
                            position, job = waiting.popleft()
                            busy[worker] = _submit(worker, task, job)
                            handed_out[busy[worker]] = position
                finished.wait(POLL)

        def collect(futures: list[Future[Any]]) -> None:
            for future in futures:
                receive(handed_out.pop(future), future.result())

        mine = waiting.popleft() if waiting else None
        thread = threading.Thread(target=hand_out, daemon=True)
        if mine is not None and self.workers > 1:
            thread.start()
        try:
            while mine is not None:
                receive(mine[0], task(mine[1]))
                with lock:
                    collect([future for future in handed_out if future.done()])
                    mine = waiting.popleft() if waiting else None
        finally:
            finished.set()
            if thread.is_alive():
                thread.join()
        while handed_out:
            collect([*wait(handed_out, POLL, FIRST_EXCEPTION).done])

    def _hire(self) -> None:
        while len(self._hired) < self.workers - 1:
            worker = self.enter_context(own_workers(1))
            self._hired.append((worker, worker.submit(_get_ready, self.module)))


def _submit(worker: Executor, task: Callable[[Any], Any], job: Any) -> Future[Any]:
    """A worker that has died refuses a job. Its error must reach the caller's thread."""
    try:
        return worker.submit(task, job)
    except RuntimeError as error:
        failed: Future[Any] = Future()
        failed.set_exception(error)
        return failed


def _get_ready(module: str) -> None:
    import_module(module, __package__)


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def _on_one_thread(function: Callable[[Any], Any], job: Any) -> Any:
    # BLAS threads would crowd out other jobs, and could change the rounding of the starts.
    with _libraries().limit(limits=1):
        return function(job)


def _gather(
    executor: Executor,
    task: Callable[[Any], Any],
    jobs: Sequence[Any],
    receive: Receiver,
    stopped: Callable[[], bool],
) -> None:
    futures = {executor.submit(task, job): position for position, job in enumerate(jobs)}
    pending, patience = set(futures), PATIENCE
    try:
        while pending and patience > 0:
            done, pending = wait(pending, POLL, FIRST_EXCEPTION)
            for future in done:
                receive(futures[future], future.result())
            patience -= POLL * stopped()
    finally:
        for future in pending:
            future.cancel()
