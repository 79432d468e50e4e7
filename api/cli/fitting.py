"""From the model flags to the library's calls. PyMC loads only once sampling is certain."""

from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import xarray as xr

from ..data.errors import DataError, warn
from ..data.labels import encode_labels
from .kept import Kept, columns, known_classes
from .measuring import measuring_arguments
from .options import AUTO

_FOR_EM = ("criterion", "bootstrap", "starts", "max_iter", "regularization")
_FOR_SAMPLERS = ("draws", "tune", "chains", "thin", "checkpoint")
_SHARING = ("shared_clusters", "shared_transitions")
_FOR_WAVES = (*_SHARING, "transition_covariates")
_COVARIATES = ("covariates", "transition_covariates")
_BUILDERS = {2: "gaussian_mixture", 3: "matrix_mixture"}


@dataclass(frozen=True)
class Plan:
    """The model and the run that the flags ask for. Making one refuses what is not supported."""

    k: int | range | list[int] | None
    method: str = "gibbs"
    choose: bool = False
    covariance: tuple[str, ...] = ()
    mean: str | None = None
    covariates: list[str] | None = None
    transition_covariates: list[str] | None = None
    deviant: str | None = None
    family: str | None = None
    transform: list[str] | None = None
    observed_as: list[str] | None = None
    prior: str | None = None
    labels: str | None = None
    neighbors: Any = None
    longitudinal: bool = False
    shared_clusters: bool = False
    shared_transitions: bool = False
    draws: int | None = None
    tune: int | None = None
    chains: int | None = None
    thin: int | str | None = None
    checkpoint: Path | None = None
    criterion: str | None = None
    bootstrap: int | None = None
    starts: int | None = None
    max_iter: int | None = None
    regularization: float | None = None
    cores: int | None = None
    seed: int | None = None
    progressbar: bool = False

    def __post_init__(self) -> None:
        if self.is_chosen:
            self._check_search()
        if self.method == "em":
            self._check_em()
        else:
            self._check_sampling()
        if self.longitudinal:
            self._refuse("--longitudinal", ("neighbors",), "Choose one of the two.")
        else:
            self._refuse("A model without --longitudinal", _FOR_WAVES, "Add --longitudinal.")
            if isinstance(self.k, list):
                raise DataError("A list in -k is for --longitudinal. Give 3, or a range: 2-6.")

    @property
    def is_chosen(self) -> bool:
        """Whether `km.cluster` chooses the model."""
        return self.k is None or self.choose

    def _check_search(self) -> None:
        what = "With --choose" if self.choose else "Without -k"
        what += " the model is chosen and then sampled, which"
        instead = "Leave out --choose." * self.choose
        if self.method != "gibbs":
            remedy = instead or f"Add {'-k 1-6' if self.method == 'em' else '-k 3'}, say."
            raise DataError(f"{what} does not support --method {self.method}. {remedy}")
        self._refuse(what, _FOR_EM, instead or "Leave it out, or add --method em -k 1-6.")
        remedy = instead or "Give one number with -k, or choose it with --method em -k 1-6."
        self._refuse(what, ("longitudinal", *_FOR_WAVES), remedy)

    def _check_em(self) -> None:
        unused = ("neighbors", "prior", *_FOR_SAMPLERS)
        self._refuse("--method em", unused, "Leave it out, or use --method gibbs.")
        if self.longitudinal and isinstance(self.k, list):
            raise DataError(
                "--method em does not support a number for each wave in -k. Give one number or a "
                "range, or use --method gibbs."
            )

    def _check_sampling(self) -> None:
        one_k = "Give one number with -k."
        self._refuse(f"--method {self.method}", _FOR_EM, "Leave it out, or use --method em.")
        if len(self.covariance) > 1 or "all" in ",".join(self.covariance).lower():
            raise DataError("Only --method em compares covariances. Give one --covariance.")
        if isinstance(self.k, range) and not self.choose:
            what = "Sampling with a range of -k"
            self._refuse(what, ("longitudinal",), "Give one number with -k, or use --method em.")
            self._refuse(what, ("labels", "covariates"), "Give one number, or add --choose.")
        if self.method == "nuts":
            self._refuse("--method nuts", ("checkpoint",), "Use --method gibbs.")
            if isinstance(self.k, range):
                raise DataError(f"--method nuts does not support a range of -k. {one_k}")

    @property
    def kept(self) -> Kept:
        """The columns that the model uses, but does not cluster on."""
        return self._given(*_COVARIATES) | ({"labels": [self.labels]} if self.labels else {})

    def run(self, data: xr.DataArray) -> tuple[Any, Any]:
        """The fit, and the birth-death run that chose its k, if one did."""
        km = import_module("..", __package__)
        if self.longitudinal and data.ndim < 3:
            raise DataError("--longitudinal needs occasions. Name their column with --occasion.")
        shared = self._given("cores") | {"random_seed": self.seed, "progressbar": self.progressbar}
        model = self._model(data)
        k = self._possible(data, model.get("labels"))
        if self.method == "em":
            return km.em(data, k, **model, **self._given("longitudinal", *_FOR_EM), **shared), None

        settings, run = shared | self._given(*_FOR_SAMPLERS), None
        if self.prior:
            model["prior"] = km.models.Prior(defaults=self.prior)
        if self.is_chosen:
            return km.cluster(data, k, **model, **settings), None
        if isinstance(k, range):
            run = km.birth_death(data, k_max=k[-1], **model, **self._stage(settings, "birth-death"))
            k = _likeliest(run.k_posterior, k)
            settings = self._stage(settings, f"k{k}")
            # A first stage that went on under the classic prior hands it to the second.
            if not {"correlation", "trend_covariance"} & run.layout.prior["means"].keys():
                model["prior"] = km.models.Prior.classic()
        if self.longitudinal:
            name = "longitudinal_mixture"
        elif self.neighbors is not None:
            name = "spatial_mixture"
        else:
            name = _BUILDERS.get(data.ndim, "tensor_mixture")
        built = getattr(km.models, name)(data, k, **model, marginalize=self.method == "nuts")
        return km.sample(built, **settings), run

    def _model(self, data: xr.DataArray) -> dict[str, Any]:
        """The arguments that state the model, as all verbs and builders name them."""
        model = self._given("deviant", "family", "mean", "neighbors", *_SHARING)
        model |= measuring_arguments(self._given("transform", "observed_as"), data)
        model |= {role: columns(data, names) for role, names in self._given(*_COVARIATES).items()}
        if self.labels:
            model["labels"] = known_classes(data, self.labels, self.longitudinal)
        if self.covariance:
            codes = [_codes(text) for text in self.covariance]
            model["covariance"] = codes if self.method == "em" else codes[0]
        return model

    def _given(self, *names: str) -> dict[str, Any]:
        values = {name: getattr(self, name) for name in names}
        return {name: v for name, v in values.items() if v is not None and v is not False}

    def _refuse(self, what: str, names: tuple[str, ...], remedy: str) -> None:
        if flags := [f"--{name.replace('_', '-')}" for name in self._given(*names)]:
            raise DataError(f"{what} does not support {', '.join(flags)}. {remedy}")

    def _possible(self, data: xr.DataArray, classes: xr.DataArray | None) -> Any:
        """`auto` stays between the number of known classes and that of the units."""
        if self.k is not AUTO:
            return self.k
        fewest = max(1, encode_labels(classes, data.get_index("unit"), None)[0].max() + 1)
        return range(fewest, min(max(AUTO[-1], fewest), len(data)) + 1)

    def _stage(self, settings: dict[str, Any], name: str) -> dict[str, Any]:
        """Each stage of a run has its own checkpoint."""
        return settings | ({"checkpoint": self.checkpoint / name} if self.checkpoint else {})


def _codes(text: str) -> str | tuple[str, ...]:
    """`ar1,vvv` as ("AR1", "VVV")."""
    spelled = text.upper().replace("_SHARED", "_shared").replace("ALL", "all")
    codes = tuple(code.strip() for code in spelled.split(","))
    return codes if len(codes) > 1 else codes[0]


def _likeliest(posterior: Any, allowed: range) -> int:
    """The likeliest number of occupied clusters in the range; its start if none was visited."""
    best = int(posterior.reindex(allowed, fill_value=0.0).idxmax())
    if (mode := int(posterior.idxmax())) != best:
        warn(
            f"The likeliest number of clusters is {mode} (probability {posterior[mode]:.2f}), "
            f"outside the range of -k. The fit has {best}, with probability "
            f"{posterior.get(best, 0.0):.2f}. Widen the range."
        )
    return best
