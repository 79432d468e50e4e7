"""Why a model was chosen, in plain words, and the call that fits it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from ..data.ids import listing
from ..data.measurement.recordings import Ordinal, Recording
from ..data.measurement.ties import as_code
from ..estimators.stepwise.search import TOO_SMALL
from ..estimators.stepwise.trials import FITTED, ModelChoice, Trial
from ..postprocess.summaries.choice import Choice
from .attempts import UNCONVERGED
from .noticing import NO_TRANSFORM
from .request import ClusterRequest

# Kass and Raftery's (1995) grades of a difference in BIC.
GRADES = {2: "too little to tell them apart", 6: "a small lead", 10: "a clear lead"}
_MEANS = {
    "free": "free means",
    "constant": "constant means",
    "linear": "straight-line means",
    "quadratic": "quadratic means",
    "spline": "smooth means",
}
_TRANSFORMS = {NO_TRANSFORM: "no transform", "log": "logarithms", "power": "learned powers"}
_FAMILIES = {"normal": "normal tails", "t": "heavy tails"}
_FORMS = {
    "full": "a full covariance",
    "diagonal": "no correlation",
    "spherical": "one variance and no correlation",
    "ar1": "an AR(1) correlation",
    "compound": "one common correlation",
    "toeplitz": "a correlation for each lag",
    "exponential": "a correlation that decays with time",
}


def explain(
    request: ClusterRequest, trials: Sequence[Trial], n_searched: int, run: Mapping[str, Any]
) -> Choice:
    """The chosen trial is the first. `run` holds the arguments of `km.sample` to repeat."""
    rows = [
        trial.model._asdict()
        | {"covariance": ",".join(trial.model.covariance), "loglik": trial.loglik}
        | {"n_parameters": trial.n_parameters, "score": trial.score}
        | {"behind": trial.score - trials[0].score, "smallest": trial.smallest}
        | {"status": trial.status}
        for trial in trials
    ]
    reason = " ".join(_sentences(request, trials, n_searched))
    return Choice(pd.DataFrame(rows), reason, _call(request, trials[0].model, run))


def _clusters(k: int) -> str:
    return f"{k} cluster" + "s" * (k > 1)


def _features(request: ClusterRequest, model: ModelChoice) -> list[str]:
    """The model in words, an axis at a time."""
    words = [_FAMILIES[model.family], _TRANSFORMS.get(model.transform, "your transforms")]
    words.append(_MEANS[model.mean])
    for dim, structure in zip(request.data.dims[1:], model.candidate.structures, strict=True):
        whose = "" if model.k == 1 else " (shared)" if structure.shared else " (by cluster)"
        if request.data.sizes[dim] > 1:
            name = request.data[dim].attrs.get("long_name", dim)
            words.append(f"{_FORMS.get(structure.form.name, structure.code)} over {name}{whose}")
        elif dim == request.data.dims[-1]:
            words.append(f"one variance{whose}")
    return words


def _joined(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _lead(best: Trial, other: Trial) -> str:
    behind = other.score - best.score
    grade = next((words for limit, words in GRADES.items() if behind < limit), "a very clear lead")
    return f"is {behind:,.1f} behind, which is {grade}"


def _sentences(request: ClusterRequest, trials: Sequence[Trial], n_searched: int) -> Iterator[str]:
    best, n = trials[0], len(request.data)
    own, fitted = (
        _features(request, best.model),
        [one for one in trials[1:] if one.status == FITTED],
    )
    yield f"The model has {_clusters(best.model.k)}, with {_joined(own)}."
    sample = f", on a random {n_searched:,} of the {n:,} units" * (n_searched < n)
    passed_over = {one.status for one in trials if one.score < best.score - 0.1}
    rank = "the lowest BIC" + " that could be used" * bool(passed_over)
    yield f"Of {len(trials):,} models fitted by EM{sample}, it has {rank}."
    if UNCONVERGED in passed_over:
        first = next(one for one in trials if one.status == UNCONVERGED)
        yield (
            f"A model with {_clusters(first.model.k)} is {best.score - first.score:,.1f} ahead, "
            "but its chains did not converge."
        )
    if TOO_SMALL in passed_over:
        yield "Models with a lower one had a cluster of very few units."
    if rival := next(
        (one for one in fitted if one.model.k != best.model.k and one.score >= best.score), None
    ):
        yield f"The next best number, {_clusters(rival.model.k)}, {_lead(best, rival)}."
    for rival in (one for one in fitted if one.model.k == best.model.k):
        changes = [word for word in _features(request, rival.model) if word not in own]
        if changes and rival.score > best.score + 0.1:
            yield f"The same number with {_joined(changes)} {_lead(best, rival)}."
            break
    if len(request.ks) > 1 and best.model.k == request.ks[-1]:
        yield f"No more than {best.model.k} clusters were tried; give a range as k to try more."
    names = request.data.get_index(request.data.dims[-1])
    pairs = list(zip(names, request.measurement.recordings, strict=True))
    if ratings := [name for name, one in pairs if isinstance(one, Ordinal)]:
        yield f"Taken as ratings: {listing(ratings)}."
    if limits := [
        f"{name} is {one.in_words()}" for name, one in pairs if one.has_intervals and one.is_amount
    ]:
        yield f"Values pile up at a limit: {'; '.join(limits)}."
    if ratings or limits:
        yield "The scores rest on one draw of the values behind those, so they are rough."


def _code(value: Any) -> str:
    if isinstance(value, Mapping | pd.Series):
        return "{" + ", ".join(f"{_code(key)}: {_code(one)}" for key, one in value.items()) + "}"
    if isinstance(value, Recording):
        return as_code(value)
    return repr(value.item() if hasattr(value, "item") else value)


def _call(request: ClusterRequest, model: ModelChoice, run: Mapping[str, Any]) -> str:
    arguments = {name: _code(value) for name, value in request.chosen(model).items()}
    for name, value in request.given.items():
        is_text = isinstance(value, str) or (isinstance(value, list) and name == "covariates")
        arguments[name] = repr(value) if is_text else name
    lines = ["data", f"k={model.k}", *(f"{name}={code}" for name, code in arguments.items())]
    settings = "".join(f", {name}={value!r}" for name, value in run.items())
    body = "".join(f"    {line},\n" for line in lines)
    return f"model = km.models.{request.builder}(\n{body})\nfit = km.sample(model{settings})"
