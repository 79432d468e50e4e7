"""Viroli's analysis of crime in the Italian provinces, on two tables that stand in for hers."""

import numpy as np

import kronmix as km
from studies.pages import table
from studies.reproduce.common import QUIET, listed, sample, span, yes
from studies.spatial import italian_data

PAPERS_FIELD = km.models.Prior(field_scale=1)


def provinces(folder):
    return analysis(*italian_data(folder))


def states():
    return analysis(np.log(km.datasets.us_crime()), km.datasets.us_neighbors())


def analysis(data, neighbors, draws=1000):
    """Moran's I, birth-death with λ = 2, and then each k from 2 to 5."""
    moran, settings = km.moran(data, neighbors), {"draws": draws, "tune": draws // 2}
    run = km.birth_death(
        data, k_rate=2, neighbors=neighbors, prior=PAPERS_FIELD, random_seed=0, **settings, **QUIET
    )
    found = [
        (
            "Moran's I, over variables and years",
            span(moran["moran_i"].values, ".2f"),
            "0.06 to 0.57",
        ),
        ("likeliest number of components", run.n_components_posterior.idxmax(), 4),
        ("likeliest number occupied", f"{run.k}, with probability {run.k_posterior.max():.2f}", ""),
        ("iterations that change k", f"{run.change_rates['n_components']:.1%}", "67.2%"),
        ("birth-death converged", yes(run.converged), ""),
    ]
    rows = []
    for k in range(2, 6):
        fit = sample(km.models.spatial_mixture(data, k, neighbors, prior=PAPERS_FIELD), **settings)
        posterior = fit.idata["posterior"].mean(("chain", "draw"))
        coefficients = listed(posterior[f"{data.dims[1]}_ar_coefficient"], ".2f")
        strength = f"{float(posterior['spatial_strength']):.2f}"
        rows.append((k, listed(fit.sizes), coefficients, strength, yes(fit.converged)))
    rows.append(("4, published for crime", "61, 31, 9, 2", "0.83, 0.71, 0.66, 0.55", "0.12", ""))
    return "\n\n".join(
        [
            table(("", "stand-in", "published for crime"), found),
            table(("k", "sizes", "AR(1) coefficients", "ζ", "converged"), rows),
        ]
    )
