"""A methods section to adapt for a paper, made from what the fit records."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from ...data.measurement.scheme import Measurement
from ...data.readers.record import Logarithms
from ..base.kinds import Estimated, OverK, Sampled
from ..base.result import Result
from ..checks.verdict import Mixing
from ..plots.waves import logged_on_reading
from ..relabel.relabelling import RELABELLING
from .findings import n_units
from .parts import Prose, Section
from .references import Bibliography
from .tables import variable_names
from .words import counted, joined

Cite = Callable[..., str]

_FORMS = {
    "full": "unstructured",
    "spherical": "a multiple of the identity",
    "ar1": "first-order autoregressive",
    "compound": "compound symmetric",
    "toeplitz": "Toeplitz",
    "exponential": "the sum of a stable part, an exponential decay with time, and noise",
}
_MEANS = {
    "constant": "constant over",
    "linear": "linear in",
    "quadratic": "quadratic in",
    "spline": "cubic splines, of estimated smoothness, in",
}
_POWERS = {
    "box-cox": ("Box-Cox", "Box and Cox, 1964"),
    "yeo-johnson": ("Yeo-Johnson", "Yeo and Johnson, 2000"),
}
_CRITERIA = {"bic": "Schwarz, 1978", "aic": "Akaike, 1974", "icl": "Biernacki et al., 2000"}
_RELABELLINGS = {
    "allocations": "matching the draws' allocations",
    "stephens": "matching the draws' membership probabilities",
    "trace": "ordering the clusters on their standardised means",
    "weight": "ordering the clusters on their weights",
}


def methods(fit: Result, run: OverK | None, has_outcomes: bool) -> Section:
    sources = Bibliography()
    cite = sources.cite
    model = [*_data(fit, cite), *_clusters(fit, cite), *_membership(fit, cite)]
    inference = list(_choice(fit, run, cite))
    inference += _sampling(fit, cite) if isinstance(fit, Sampled) else _maximising(fit, cite)
    inference.append("Each unit was assigned to its most probable cluster.")
    if has_outcomes:
        inference.append(
            "Outcomes were compared between clusters with a correction for classification error "
            f"{cite('Bolck et al., 2004', 'Vermunt, 2010')}, and with intervals from a Bayesian "
            "bootstrap of the units."
        )
    built_on = (
        f", which builds on PyMC {cite('Abril-Pla et al., 2023')}"
        if isinstance(fit, Sampled)
        else ""
    )
    inference.append(f"We used kronmix {version('kronmix')}{built_on}.")
    parts = [Prose("A draft to adapt. Add what you did to the data beforehand.", style="caption")]
    parts += [Prose(" ".join(sentences), style="methods") for sentences in (model, inference)]
    return Section("Methods", parts + [Prose(one, style="reference") for one in sources.entries])


def _data(fit: Result, cite: Cite) -> Iterator[str]:
    layout, axes, values = fit.layout, fit._axes, fit._draws.y.values
    (*earlier, _), names = axes.modes(0).items(), variable_names(fit)
    sizes = [
        counted(len(index), "occasion") if mode == "occasion" else f"{len(index)} levels of {mode}"
        for mode, index in earlier
    ]
    if layout.wave_dim is not None:
        sizes.insert(0, f"{layout.n_waves} waves")
    what = f"{counted(len(names), 'variable')} ({joined(names)})"
    what = "variables that differed between waves" if axes.ragged else what
    at = f" at {joined(sizes)}" if sizes else ""
    yield f"We clustered {n_units(fit):,} units on {what}{at}."
    if (missing := np.isnan(values).mean()) > 0:
        share = f"{missing:.1%}" if missing >= 0.001 else "under 0.1%"
        whole = "all" if n_units(fit) == len(values) else "a sample"
        yield f"Missing values ({share} of {whole}) were taken to be missing at random."
    if (logged := logged_on_reading(fit)).any():
        offset = Logarithms.of(fit._draws.y).offset
        added = f", after adding {offset:g}" * bool(offset)
        yield f"We first took the logarithm of {joined(names[logged])}{added}."
    measurement = Measurement.of(layout.cluster_set(0))
    transformed, recorded = defaultdict(list), defaultdict(list)
    for name, transform, recording in zip(
        names, measurement.transforms, measurement.recordings, strict=True
    ):
        transformed[transform.name].append(name)
        if recording.has_intervals:
            recorded[recording.in_words() if recording.is_amount else "ordinal"].append(name)
    if "log" in transformed:
        yield f"We modelled {joined(transformed['log'])} on the logarithmic scale."
    for kind, (title, source) in _POWERS.items():
        if kind in transformed:
            yield (
                f"For {joined(transformed[kind])}, a {title} power {cite(source)} common to all "
                "clusters was estimated with the other parameters."
            )
    for words, own in recorded.items():
        cuts = ", by cutting a latent value midway between the levels" * (words == "ordinal")
        yield f"We treated {joined(own)} as {words}{cuts}."


def _clusters(fit: Result, cite: Cite) -> Iterator[str]:
    cluster_set, title = fit.layout.cluster_set(0), fit._axes.title
    order = len(cluster_set.modes)
    matrices = "Viroli, 2011a" if isinstance(fit, Sampled) else "Viroli, 2011b"
    shape, source = {
        1: ("multivariate", "Fraley and Raftery, 2002"),
        2: ("matrix-variate", matrices),
    }.get(order, ("tensor-variate", "Tait and McNicholas, 2019"))
    sources, tails = [source], ""
    if cluster_set.family == "t":
        sources, tails = (
            [*sources, "Peel and McLachlan, 2000"],
            ", each with its own degrees of freedom",
        )
    counts = [one.k for one in fit.layout.cluster_sets]
    count = str(counts[0]) if len(set(counts)) == 1 else f"in turn {joined(counts, 30)}"
    subject = "The model was" if fit.layout.wave_dim is None else "At each wave, the model was"
    mixture = "a single" if counts == [1] else f"a mixture of {count}"
    plural = "s" * (counts != [1])
    kind = f"{shape} {cluster_set.family} distribution{plural}"
    yield f"{subject} {mixture} {kind} {cite(*sources)}{tails}."
    if not cluster_set.trend.is_free:
        yield f"The means were {_MEANS[cluster_set.mean]} {title(cluster_set.modes[0])}."
    matrix = "scale matrix" if tails else "covariance"
    factors = [
        _FORMS.get(one.form.name, one.form.name)
        + (" (common to all clusters)" if one.shared else " (specific to each cluster)")
        * (counts != [1])
        for one in cluster_set.structures
    ]
    if order == 1:
        yield f"The {matrix} was {factors[0]}."
    else:
        each = [
            f"that for {title(m)} was {f}" for m, f in zip(cluster_set.modes, factors, strict=True)
        ]
        yield f"The {matrix} was a Kronecker product of {order} factors: {'; '.join(each)}."
    if cluster_set.deviant:
        kind = "uniform" if cluster_set.deviant == "uniform" else "wide normal"
        yield f"A further, {kind} component took in outliers {cite('Franzén, 2008')}."


def _membership(fit: Result, cite: Cite) -> Iterator[str]:
    layout = fit.layout
    if layout.membership == "spatial":
        yield (
            "The clusters' weights varied over the map, by a softmax of Gaussian Markov random "
            f"fields on the graph of neighbours {cite('Viroli, 2011a')}."
        )
    if layout.membership == "custom":
        yield "The clusters' weights followed a model of our own [describe it here]."
    if layout.wave_dim is not None:
        clusters = "the same" if len(layout.cluster_sets) == 1 else "separate"
        matrices = (
            "one transition matrix" if layout.shared_transitions else "a matrix for each step"
        )
        yield (
            f"Units moved between clusters by a hidden Markov chain {cite('Franzén, 2008')}, with "
            f"{clusters} clusters at each wave and {matrices}."
        )
    first = " at the first wave" * (layout.wave_dim is not None)
    for subject, covariates in (
        (f"Membership{first}", layout.covariates),
        ("The transitions", layout.transition_covariates),
    ):
        if covariates:
            yield (
                f"{subject} depended on {joined(name for name, *_ in covariates)} by a multinomial "
                "logistic regression, estimated jointly with the clusters."
            )
    if fit._draws.known is not None:
        known = int((fit._draws.known >= 0).any(axis=1).sum())
        yield f"Known classes were held fixed for {counted(known, 'unit')}."


def _choice(fit: Result, run: OverK | None, cite: Cite) -> Iterator[str]:
    table, criterion, how = None, "bic", ""
    if isinstance(fit, Estimated):
        table, criterion = fit.table, fit.settings.get("criterion", "bic")
    elif isinstance(fit, Sampled) and fit.choice is not None:
        table, how = fit.choice.candidates, " that a stepwise search fitted by EM"
    if run is not None:
        settings = run.settings
        moves = (
            f", with split-merge moves {cite('Jain and Neal, 2007')}"
            if settings["split_merge"]
            else ""
        )
        yield (
            f"The number of components had a Poisson prior truncated to 1 to {settings['k_max']}, "
            f"and was sampled by a birth-death process {cite('Stephens, 2000a', 'Viroli, 2011a')}"
            f"{moves}. The posterior probability of {counted(fit.k, 'occupied cluster')} was "
            f"{run.k_posterior.get(fit.k, 0.0):.2f}, and all estimates are conditional on it."
        )
        if not run.converged:
            yield "[The chains for the number of clusters did not converge.]"
    elif table is not None and len(table) > 1:
        fewest, most = table["k"].min(), table["k"].max()
        ks = f"{fewest} to " * bool(fewest < most) + counted(most, "cluster")
        yield (
            f"The model was chosen by {criterion.upper()} {cite(_CRITERIA[criterion])} among "
            f"{len(table):,} candidates with {ks}{how}; all estimates are conditional on it."
        )
        if how:
            yield from _limits_of_the_search(fit, table)
    else:
        yield "The number of clusters was fixed [say how you chose it]."


def _limits_of_the_search(fit: Result, candidates: pd.DataFrame) -> Iterator[str]:
    if passed_over := int((candidates["behind"] < -0.1).sum()):
        yield (
            f"We passed over {counted(passed_over, 'candidate')} with a lower BIC, for a very "
            "small cluster or for chains that did not converge."
        )
    joining = {"spatial": "The map was", "covariates": "The covariates were"}
    if fit.layout.membership in joining:
        yield f"{joining[fit.layout.membership]} added after the choice."


def _sampling(fit: Sampled, cite: Cite) -> Iterator[str]:
    draws, layout, settings = fit._draws, fit.layout, fit.settings
    if "diverging" in draws.groups.get("sample_stats", ()):
        sampler = "Gibbs steps combined with " * (not layout.marginalized)
        sampler += f"the No-U-Turn sampler {cite('Hoffman and Gelman, 2014')}"
    elif layout.marginalized:
        sampler = "Markov chain Monte Carlo"
    else:
        sampler = "Gibbs sampling with Metropolis-Hastings moves"
        if layout.covariates or layout.transition_covariates:
            sampler += f" and Pólya-gamma augmentation {cite('Polson et al., 2013')}"
    thin = int(settings.get("thin", 1))
    yield (
        f"The posterior was explored by {sampler}, under the priors that are listed with the "
        f"settings. After a warm-up we kept {draws.n_draws:,} draws from "
        + ("one chain" if draws.n_chains == 1 else f"each of {draws.n_chains} chains")
        + f", thinned by {thin}" * (thin > 1)
        + "."
    )
    method = draws.groups[RELABELLING].attrs["method"]
    if method in _RELABELLINGS and max(one.k for one in layout.cluster_sets) > 1:
        source = f" {cite('Stephens, 2000b')}" if method == "stephens" else ""
        yield f"Label switching was undone by {_RELABELLINGS[method]}{source}."
    mixing = Mixing.of(fit.psrf())
    if np.isfinite(mixing.r_hat):
        yield (
            f"The largest rank-normalised R-hat was {mixing.r_hat:.3f}, and the smallest bulk "
            f"effective sample size {int(mixing.effective):,} {cite('Vehtari et al., 2021')}."
        )
    if not fit.converged:
        yield "[The chains did not converge: do not publish this fit.]"
    yield "We report posterior means with central 90% credible intervals."


def _maximising(fit: Any, cite: Cite) -> Iterator[str]:
    settings = fit.settings
    starts = f", from {settings['starts']:,} starts" if settings.get("starts", 1) > 1 else ""
    yield f"The likelihood was maximised by EM {cite('Dempster et al., 1977')}{starts}."
    if "sample_size" in settings:
        yield (
            f"Candidates and starts were compared on a sample of {settings['sample_size']:,} "
            "units, and the best was then fitted to all."
        )
    if (ridge := settings.get("regularization", 0.0)) > 1e-8:
        yield f"A share of {ridge:g} of the data's variance was added to the covariances."
    if not fit.converged:
        yield "[EM did not converge: do not publish this fit.]"
    if fit._spread is not None:
        yield f"The 90% intervals are percentiles of {fit._spread.count:,} bootstrap replicates."
