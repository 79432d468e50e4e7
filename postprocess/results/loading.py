"""Saved results, read back as the kind of result that they were."""

from typing import Any

from ...data.errors import DataError
from ..files.netcdf import FilePath, damaged, read_groups
from .birth_death_run import BirthDeathRun
from .clustering import Clustering
from .em_fit import EMFit

KINDS: dict[str, Any] = {kind._KIND: kind for kind in (BirthDeathRun, Clustering, EMFit)}


def load(path: FilePath) -> Any:
    """Read a result that its `save` method wrote. No code in the file is run.

    Parameters
    ----------
    path : str or Path

    Returns
    -------
    The result, of the class that saved it.

    Raises
    ------
    DataError
        If the file is damaged, has a newer format, or is not a saved result.

    Examples
    --------
    >>> import kronmix as km, numpy as np, tempfile
    >>> data = np.random.default_rng(0).normal(size=(60, 2)) + np.repeat([[0], [8]], 30, axis=0)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = km.em(data, k=2, random_seed=1).save(f"{folder}/fit.nc")
    ...     km.load(path).k
    2
    """
    groups, kind = read_groups(path)
    if kind not in KINDS:
        raise DataError(
            f"{str(path)!r} holds a {kind!r}, which is not a result that this kronmix can load. "
            "Give a file that save wrote, or upgrade kronmix."
        )
    try:
        return KINDS[kind]._from_groups(groups)
    except (KeyError, TypeError, ValueError) as error:
        raise damaged(path, f"{type(error).__name__}: {error}") from error
