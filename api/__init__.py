"""Mixture models for three-way and multiway data.

Names load on first use, so that reading a file or fitting by EM never imports PyMC.
"""

from importlib import import_module
from typing import Any

__version__ = "0.2.0"

_HOMES = {
    "BirthDeathRun": ".postprocess.results.birth_death_run",
    "Censored": ".data.measurement.recordings",
    "Clustering": ".postprocess.results.clustering",
    "ClusteringWarning": ".data.errors",
    "DataError": ".data.errors",
    "EMFit": ".postprocess.results.em_fit",
    "KroneckerMixture": ".estimators.mixture",
    "MixtureDiscriminant": ".estimators.discriminant",
    "Ordinal": ".data.measurement.recordings",
    "Uniform": ".data.deviant",
    "birth_death": "._birth_death",
    "cluster": "._cluster",
    "em": "._em",
    "from_frame": ".data.tidy.frames",
    "gibbs_steps": ".samplers.steps",
    "load": ".postprocess.results.loading",
    "marginal_likelihood": "._evidence",
    "moran": ".postprocess.summaries.moran",
    "psrf": ".postprocess.results.psrf",
    "read_table": ".data.readers.tables",
    "sample": "._sample",
}
_MODULES = {"datasets": ".data.datasets", "models": ".models", "samplers": ".samplers"}

__all__ = sorted([*_HOMES, *_MODULES])


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(_MODULES[name], __name__)
    if name in _HOMES:
        return getattr(import_module(_HOMES[name], __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
