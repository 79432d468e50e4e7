"""Tiny models, and plans with two arbitrary solutions for them. Any plan must be exact."""

from functools import partial

import numpy as np

from kronmix.kernels.runtime.random import Stream
from kronmix.models import Prior
from kronmix.samplers.gibbs.sweep import Sweep
from kronmix.samplers.moves.charts import fit_chart, pieces_of
from kronmix.samplers.moves.schedule import Rates, make_plan
from tests.samplers.problems import BOX, PROBLEMS, WITH_COVARIATES, fixed_prior, tiny

ROAD = [(unit, unit + 1) for unit in range(5)]
# The clusters overlap, so that the labels often fall into the region that a jump aims at.
CLOSE = fixed_prior(mean_scale=0.2, df=30, field_scale_sd=1.0, max_spatial_strength=5.0)
CONJUGATE = fixed_prior(mean_strength=[20, 30], df=[20, 30], concentration=[3, 4])
POOLED = Prior(defaults="pooled", mean_scale=0.2, hyper_df={"occasion": 30, "variable": 30})
MODELS = {
    "pooled": tiny("matrix_mixture", (2, 2), prior=POOLED),
    "pooled AR1": tiny("matrix_mixture", (3, 2), covariance=("AR1", "VVI"), prior=POOLED),
    "map": tiny("spatial_mixture", (2,), neighbors=ROAD, deviant=BOX, prior=CLOSE),
    "conjugate by cluster": tiny("gaussian_mixture", (2,), prior=CONJUGATE),
    "gaps": tiny("matrix_mixture", (2, 2), covariance=("EEE", "VVV"), missing=0.3, prior=CLOSE),
    "waves": tiny("longitudinal_mixture", [(2,), (1,)], k=[2, 3], prior=CLOSE),
}
# Too few jumps are made in these for a joint test, but their ratios can be checked.
FURTHER_MODELS = {
    "default prior": tiny("matrix_mixture", (3, 2), k=3, prior=Prior()),
    "known labels": partial(PROBLEMS["AR1_shared-EEE"], labels=[0, -1, -1, -1, -1, 1]),
    "normal deviant": PROBLEMS["gaps, normal deviant"],
    "shared waves": PROBLEMS["shared waves"],
    "spline": PROBLEMS["pooled EXP_shared-VVI, spline"],
    "patterns": PROBLEMS["CS-TOEP_shared-EXP, constant"],
    "covariates": WITH_COVARIATES["covariates, waves"],
}


def arbitrary_plan(model, everywhere):
    """Two charts and two regions. They differ `everywhere`, or only in a few widths."""
    sweep, rng = Sweep(model.kronmix.mixture, Stream(1)), np.random.default_rng(2)
    sweep.allocate()

    def fitted():
        states = [sweep.run(2) or sweep.values() for _ in range(300)]
        return fit_chart(pieces_of(sweep), {n: np.stack([s[n] for s in states]) for n in states[0]})

    first = fitted()
    second = fitted() if everywhere else dict(first)
    second["widths"] = second["widths"] * np.where(np.arange(len(first["widths"])) < 8, 1.2, 1)
    atlas = {name: np.stack([first[name], second[name]]) for name in first}
    n_waves, n_components, _ = sweep.membership.table.shape
    # Unit 0 fixes the numbering, and unit 1 tells the regions apart. With so few, labels
    # often fall into the region that is aimed at.
    atlas["shares"] = np.zeros((2, n_waves, sweep.mixture.n_units, n_components))
    atlas["shares"][:, :, 0, 0] = 2.0
    atlas["shares"][0, 0, 1, 0] = atlas["shares"][1, 0, 1, 1] = 1.0
    if (logits := sweep.membership.logits()) is not None:
        atlas["logits"] = 0.1 * rng.standard_normal((2, *logits.shape))
    return make_plan(Rates(0.0, jumps=1.0), atlas | {"aims": np.array([0.4, 0.6])})
