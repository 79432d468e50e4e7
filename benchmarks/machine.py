"""What the processor can do, and what instructions our kernels give it."""

import platform
import re
from pathlib import Path

import numba
import numpy as np

import kronmix as km
from benchmarks.timing import seconds
from kronmix.kernels.gibbs import membership
from kronmix.kernels.normal import density as normal
from kronmix.kernels.normal import scatter
from kronmix.kernels.runtime.lanes import LANES, PART, load_part, store
from kronmix.samplers.gibbs.sweep import Sweep

ROUNDS = 20_000_000


def processor():
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    name = named[1] if named else platform.processor()
    return f"{name} {'with' if PART == LANES else 'without'} AVX-512"


@numba.njit
def _multiply_add(values):
    a, b, c = load_part(values, (0, 0)), load_part(values, (1, 0)), load_part(values, (2, 0))
    for _ in range(ROUNDS):
        a = a * 0.5 + 1.0
        b = b * 0.5 + 1.0
        c = c * 0.5 + 1.0
    store(values, (0, 0), a + b + c)


def peak_flops():
    """Double-precision operations a second on one core, in independent multiply-adds."""
    values = np.ones((3, PART))
    return 2 * values.size * ROUNDS / min(seconds(lambda: _multiply_add(values)) for _ in range(5))


def sweep_flops(size, k):
    """Operations for one unit in a sweep over vectors, counting 30 for an exp or a log."""
    density = size + size * (size + 1) + 2 * size
    return k * (density + 30 + 5) + 30 + size * (size + 1) + 4 * size


def instructions():
    """By kernel: packed arithmetic instructions, scalar ones, and calls that must not be there.

    Needs an empty kernel cache, since Numba keeps no assembly of cached code.
    """
    values = np.random.default_rng(0).normal(size=(50, 2, 3))
    Sweep(km.models.matrix_mixture(values, 2).kronmix.mixture).run()
    for kernel in (normal.log_density, scatter.label_moments, membership.draw_labels):
        text = kernel.inspect_asm(kernel.signatures[0])
        packed, scalar = (
            len(re.findall(rf"\bv?(?:fn?m(?:add|sub)\d+|add|sub|mul|div){kind}d\b", text))
            for kind in "ps"
        )
        calls = re.findall(r"\b(?:exp|NRT_MemInfo_alloc\w*|malloc|numba_xx\w+)\b", text)
        yield kernel.py_func.__name__, packed, scalar, len(calls)
