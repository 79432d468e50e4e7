"""One pass over all chunks, of which only summaries travel."""

import math
import uuid
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..conversion import as_floats

Summary = TypeVar("Summary")
# So many summaries are merged in one task.
FAN_IN = 8
# Values of a chunk that are worked on at once. This bounds a worker's scratch memory.
PIECE = 2**18


class ChunkPiece(NamedTuple):
    """Some units that follow each other."""

    first: int  # position among all units
    values: np.ndarray  # (unit, *modes)
    beside: np.ndarray | None  # (unit, columns), if the pass has a second array


class ChunkedUnits(NamedTuple):
    """A Dask array (unit, *modes) whose chunks hold whole units, and how to run its tasks."""

    values: Any
    options: Mapping[str, Any]  # for `compute`

    def reduce(
        self,
        summarise: Callable[[ChunkPiece], Summary],
        merge: Callable[[Sequence[Summary]], Summary],
        beside: Any = None,
    ) -> Summary:
        """The merged summaries of all pieces. `beside` (unit, columns) is chunked like the units.

        Each task reads its chunk afresh and keeps nothing, so a lost one is simply run again. The
        order of merging is fixed: no result depends on the number of workers.
        """
        import dask.array as da

        values = self.values
        # Dask joins functions that are mapped over blocks with the task that reads each block.
        # Indexing would part them, and its results would pile up on the workers.
        axes = tuple(range(2, values.ndim))
        others = [] if beside is None else [beside.map_blocks(np.expand_dims, axes, new_axis=axes)]
        meta, name = np.empty((0,) * values.ndim, dtype=object), uuid.uuid4().hex
        boxes = values.map_blocks(
            partial(_of_chunk, summarise, merge),
            *others,
            chunks=(1,) * values.ndim,
            meta=meta,
            name=f"kronmix-chunk-{name}",
        )
        join = partial(_merged, merge)
        options = {"keepdims": True, "dtype": object, "split_every": FAN_IN, "meta": meta}
        total = da.reduction(boxes, join, join, 0, name="kronmix-merge", **options)
        return total.compute(**self.options).item()


def _boxed(summary: Any, ndim: int) -> np.ndarray:
    """An array of one object, which Dask can treat as a block."""
    box = np.empty(1, dtype=object)
    box[0] = summary
    return box.reshape((1,) * ndim)


def _merged(merge: Callable[[Sequence[Any]], Any], boxes: np.ndarray, **_: Any) -> np.ndarray:
    parts = [part for part in boxes.ravel() if part is not None]
    return _boxed(merge(parts) if len(parts) > 1 else next(iter(parts), None), boxes.ndim)


def _of_chunk(
    summarise: Callable[[ChunkPiece], Summary],
    merge: Callable[[Sequence[Summary]], Summary],
    chunk: np.ndarray,
    beside: np.ndarray | None = None,
    block_info: Any = None,
) -> np.ndarray:
    step, total = max(PIECE // math.prod(chunk.shape[1:]), 1), None
    first = int(block_info[0]["array-location"][0][0])
    for at in range(0, len(chunk), step):
        values = as_floats(chunk[at : at + step])
        own = None if beside is None else beside[at : at + step].reshape(len(values), -1)
        found = summarise(ChunkPiece(first + at, values, own))
        total = found if total is None else merge([total, found])
    return _boxed(total, chunk.ndim)
