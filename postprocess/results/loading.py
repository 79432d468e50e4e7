"""Saved results, read back as the kind of result that they were."""

from importlib import import_module
from typing import Any

from ...data.errors import DataError
from ..files.netcdf import FilePath, damaged, read_groups

# A file's kind is the `_KIND` of a class, which is also its name; this is the module of each.
KINDS = {
    "BirthDeathRun": ".birth_death_run",
    "Clustering": ".clustering",
    "EMFit": ".em_fit",
}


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
    result = getattr(import_module(KINDS[kind], __package__), kind)
    try:
        return result._from_groups(groups)
    except (KeyError, TypeError, ValueError) as error:
        raise damaged(path, f"{type(error).__name__}: {error}") from error
