"""How a time is taken and stated."""

import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from typing import NamedTuple

import kronmix as km

REPEATS = 3
QUIET = {"cores": 1, "random_seed": 0, "progressbar": False}


class Row(NamedTuple):
    """One line of the table."""

    job: str
    ours: str
    against: str = ""
    ratio: str = ""
    target: str = ""


class Timer(NamedTuple):
    """Seconds of a run by its number of iterations, and the two numbers to try."""

    time_of: Callable[[int], float]
    short: int
    long: int


class Cost(NamedTuple):
    """Seconds for each iteration, and for all that a call does once."""

    each: float
    start_up: float

    def __str__(self):
        start_up = duration(self.start_up) if self.start_up > 0.001 else "none to measure"
        return f"{duration(self.each)} (start-up {start_up})"


def duration(seconds):
    value, unit = next(
        (seconds * factor, unit)
        for factor, unit in ((1, "s"), (1e3, "ms"), (1e6, "µs"))
        if seconds * factor >= 1 or unit == "µs"
    )
    return f"{value:.3g} {unit}"


def seconds(call):
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def in_python(*arguments, **environment):
    """Seconds that a new interpreter takes, and all that it printed."""
    runs, options = [], {"env": os.environ | environment, "capture_output": True, "text": True}
    time = seconds(
        lambda: runs.append(subprocess.run([sys.executable, *arguments], check=True, **options))
    )
    return time, runs[0].stdout + runs[0].stderr


def cpu_seconds(call):
    """Processor time over all threads, so that a library's own threads gain it nothing."""
    began = time.process_time()
    call()
    return time.process_time() - began


def costs(*timers, repeats=REPEATS):
    """Each timer's cost, from the best times of a short and a long run. None stays None.

    The timers take turns, so that a slow spell of the machine falls on all of them.
    """
    times = {timer: [] for timer in timers if timer is not None}
    for timer in times:
        timer.time_of(timer.short)
    for _ in range(repeats):
        for timer, pairs in times.items():
            pairs.append((timer.time_of(timer.short), timer.time_of(timer.long)))

    def cost(timer):
        first, second = map(min, zip(*times[timer], strict=True))
        each = (second - first) / (timer.long - timer.short)
        return Cost(each, first - timer.short * each)

    return [None if timer is None else cost(timer) for timer in timers]


def sweeping(model, sweeps, thin=1, cores=1):
    """A timer of sweeps through `km.sample`, recording, relabelling and PSRF included."""
    settings = {"tune": 0, "chains": 1, "thin": thin, "cores": cores, "progressbar": False}

    def time_of(count):
        return seconds(lambda: km.sample(model, count // thin, random_seed=0, **settings))

    return Timer(time_of, max(sweeps // 10, 5 * thin), sweeps)


def faster(job, ours, peers, target):
    """A row against the fastest of the installed peers, whose costs are None if absent."""
    listed = "; ".join(f"{name}: {'absent' if c is None else c}" for name, c in peers.items())
    times = [c.each for c in peers.values() if c is not None]
    ratio = f"{min(times) / ours.each:,.1f}x faster" if times else ""
    return Row(job, str(ours), listed, ratio, f"{target}x faster" if target else "")


def slower(job, ours, name, other, target):
    """A row against a smaller job of our own."""
    ratio = f"{ours.each / other.each:.1f}x the time"
    return Row(job, str(ours), f"{name}: {other}", ratio, target)


def peak_gigabytes():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
