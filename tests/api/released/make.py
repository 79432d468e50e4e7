"""Write the checkpoints and fits that test_released.py goes on from.

    python tests/api/released/make.py [NAME ...]

They stand for those that users keep. Release 4db7fac wrote them, and they are never made again.
"""

import os
import signal
import sys
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

import kronmix as km

FOLDER = Path(__file__).parent
DRAWS = 4
RUN = {"tune": 40, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
ROAD = [(i, i + 1) for i in range(23)]
KNOWN = ["low", *[None] * 22, "high"]


def data(*shape, gaps=False):
    """Two groups of units, by integer arithmetic, so that every machine makes the same bits."""
    cells = np.arange(24 * np.prod(shape), dtype=np.int64).reshape(24, *shape)
    noise = (cells + 7) ** 3 * 7919 % 3001
    values = (noise + 9000 * (cells >= cells.size * 2 // 3)) / 1000
    if gaps:
        values[cells % 29 == 11] = np.nan
    return xr.DataArray(values, dims=["unit", *["site", "year", "lab"][-len(shape) :]])


MODELS = {
    "matrix": lambda: km.models.matrix_mixture(data(3, 2, gaps=True), 2, covariance=("AR1", "VVV")),
    "gaussian": lambda: km.models.gaussian_mixture(data(2), 2, deviant="normal", labels=KNOWN),
    "longitudinal": lambda: km.models.longitudinal_mixture(data(2, 2), 2),
    "spatial": lambda: km.models.spatial_mixture(data(2, 2), 2, ROAD),
    "tensor": lambda: km.models.tensor_mixture(data(2, 2, 2), 2, deviant="uniform"),
    "stated": lambda: km.models.matrix_mixture(
        data(2, 2), 2, prior=km.models.Prior(concentration=2, df={"year": 9, "lab": 7})
    ),
}
UNKNOWN_K = {"birth_death": {}, "birth_death_map": {"neighbors": ROAD}}
# These checkpoints are also kept as Ctrl-C left them, in the second chain's tuning.
STOPPED = ("matrix", "longitudinal", "spatial", "birth_death", "birth_death_map")


def call(name, draws=DRAWS, **options):
    if name in MODELS:
        return km.sample(MODELS[name](), draws, **RUN | options)
    return km.birth_death(data(2, 2), k_max=4, draws=draws, **UNKNOWN_K[name] | RUN | options)


def stop_while_tuning(run):
    from kronmix.samplers.watch import Watch  # where that release had it

    tick = Watch.tick

    def interrupting(watch, done, record):
        if (watch.chain, done) == (1, 15):
            signal.raise_signal(signal.SIGINT)
        return tick(watch, done, record)

    Watch.tick = interrupting
    with suppress(KeyboardInterrupt):
        run()
    Watch.tick = tick


if __name__ == "__main__":
    warnings.simplefilter("ignore", km.ClusteringWarning)
    os.chdir(FOLDER)
    for name in sys.argv[1:] or [*MODELS, *UNKNOWN_K]:
        fit = call(name, checkpoint=name)
        if name in MODELS:
            fit.save(f"{name}.nc")
        if name in STOPPED:
            stop_while_tuning(partial(call, name, checkpoint=f"{name}_stopped"))
