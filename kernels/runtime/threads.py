"""Threads over units, with results that do not depend on how many there are.

Work is cut into chunks by the size of the data alone, each chunk writes to its own memory, and
partial sums are added in chunk order.
"""

import itertools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

from .lanes import LANES

# A chunk of this many cells takes about half a millisecond, well above the cost of a hand-over.
CHUNK_CELLS = 2**18
MOST_CHUNKS = 32


def chunks(n_blocks: int, n_cells: int) -> list[tuple[int, int]]:
    """Ranges (first, last) that cover the blocks."""
    count = max(1, min(MOST_CHUNKS, n_blocks, n_blocks * LANES * n_cells // CHUNK_CELLS))
    count = 2 ** (count.bit_length() - 1)  # so that 2, 4 or 8 threads get equal shares
    return list(itertools.pairwise(n_blocks * i // count for i in range(count + 1)))


def run_all(calls: Sequence[Callable[[], Any]], threads: int) -> None:
    """Make all calls, on up to `threads` threads."""
    if threads == 1 or len(calls) == 1:
        for call in calls:
            call()
        return
    threads = min(threads, len(calls))
    pool = _pool(threads - 1, os.getpid())
    others = [pool.submit(run_all, calls[i::threads], 1) for i in range(1, threads)]
    try:
        run_all(calls[::threads], 1)
    finally:
        for other in others:
            other.result()


@cache
def _pool(workers: int, process: int) -> ThreadPoolExecutor:
    # Keyed by process, since a forked child inherits the pool but not its threads.
    return ThreadPoolExecutor(workers, thread_name_prefix="kronmix")
