"""The model, the sweep and the results against SciPy; and each conditional against the model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import kronmix as km
from kronmix.data.measurement.transforms import BoxCox, Logarithm, YeoJohnson
from kronmix.kernels.measured import powers, tails
from kronmix.kernels.runtime.random import Stream
from kronmix.kernels.runtime.units import unpack
from kronmix.samplers.gibbs import tails as student
from kronmix.samplers.gibbs.sweep import Sweep
from kronmix.samplers.points import codec
from tests.models.graph.test_density import covariance, terms
from tests.samplers.measured.tiny_models import BOX, CONJUGATE, MODELS, N_UNITS, PRIOR
from tests.samplers.problems import INTERPRETED


def some_sweep(model):
    sweep = Sweep(model.kronmix.mixture, Stream(0))
    sweep.run(6)
    return sweep


def by_scipy(transform, values, power):
    """The latent values and their log slopes, from SciPy's powers and a numerical derivative."""
    if isinstance(transform, Logarithm):
        return np.log(values), -np.log(values)
    if not isinstance(transform, BoxCox | YeoJohnson):
        return values, 0 * values
    plain = {BoxCox: stats.boxcox, YeoJohnson: stats.yeojohnson}[type(transform)]

    def curve(y):
        return plain(np.ravel(y), power).reshape(np.shape(y))

    def slope(y):
        return (curve(y + 1e-5) - curve(y - 1e-5)) / 2e-5

    centre, gaps, values = transform.centre, 0 * values, np.nan_to_num(values, nan=1.0)
    latent = centre + (curve(values) - curve(centre)) / slope(centre)
    return latent + gaps, np.log(slope(values) / slope(centre))


def expected_table(mixture, values):
    """(wave, component, unit) log densities, given the values of the interval cells."""
    measurement, data = mixture.measurement, mixture.data.values
    learned = dict(zip(measurement.learned, values.get("powers", ()), strict=True))
    pairs = [
        by_scipy(one, data[..., j], learned.get(j)) for j, one in enumerate(measurement.transforms)
    ]
    latent, log_slopes = (np.stack(side, axis=-1) for side in zip(*pairs, strict=True))
    wide = measurement.in_interval(data)
    latent[wide] = values.get("latent", ())
    log_slopes[wide | np.isnan(data)] = 0.0
    table = []
    for t, (wave, slopes) in enumerate(
        zip(*map(mixture.layout.waves, (latent, log_slopes)), strict=True)
    ):
        own, rows = mixture.layout.cluster_set(t), []
        for members in (own, own.wide)[: 1 + (own.deviant == "normal")]:
            for c in range(members.k):
                df = values.get(members.tail_name, [None] * members.k)[c]
                law = (
                    values[members.means_name][c].ravel(),
                    covariance(members, values, c, mixture.data),
                    df,
                )
                rows.append(
                    [
                        log_density(unit.ravel(), *law) + s.sum()
                        for unit, s in zip(wave, slopes, strict=True)
                    ]
                )
        if own.deviant == "uniform":
            rows.append(-np.log(11.5) * (~np.isnan(wave)).reshape(N_UNITS, -1).sum(axis=1))
        table.append(rows)
    return np.array(table)


def log_density(unit, mean, scale, df):
    if not (seen := ~np.isnan(unit)).any():
        return 0.0
    given = mean[seen], scale[np.ix_(seen, seen)]
    law = stats.multivariate_normal(*given) if df is None else stats.multivariate_t(*given, df)
    return law.logpdf(unit[seen])


@pytest.mark.parametrize("name", MODELS)
def test_the_model_and_the_sweep_have_scipys_densities(name):
    model = MODELS[name]()
    sweep = some_sweep(model)
    values, expected = sweep.values(), expected_table(sweep.mixture, sweep.values())
    assert_allclose(sweep.membership.table[..., :N_UNITS], expected, rtol=1e-7, atol=1e-7)
    labels = sweep.membership.labels[:, None, :N_UNITS]
    own = np.take_along_axis(expected, labels, axis=1).sum(axis=(0, 1))
    assert_allclose(terms(model, values, "y"), own, rtol=1e-7, atol=1e-7)


def test_the_priors_are_those_that_the_manual_states():
    model = MODELS["all at once"]()
    values = some_sweep(model).values()
    expected = stats.gamma(2, loc=2, scale=10).logpdf(values["tail_df"])
    assert_allclose(terms(model, values, "tail_df"), expected)
    assert_allclose(terms(model, values, "powers"), stats.norm(1, 1).logpdf(values["powers"]))
    assert terms(model, values, "latent").sum() == 0
    assert terms(model, values | {"latent": values["latent"] + 9}, "latent").sum() == -np.inf


def joint(model):
    function = model.compile_logp(jacobian=False, mode=INTERPRETED)
    codecs = {variable.name: codec(model, variable.name) for variable in model.free_RVs}
    return lambda values: function({c.key: c.forward(values[n]) for n, c in codecs.items()})


@pytest.mark.parametrize("name", ["t", "t, gaps, deviant", "all at once"])
def test_the_target_of_the_degrees_of_freedom_is_the_models(name):
    model = MODELS[name]()
    sweep, logp = some_sweep(model), joint(model)
    own, evidence = sweep.components[0], tails.empty_evidence(2, 32, 6)
    tails.enter_labelled(evidence, own.densities[0].tails, own.waves[0].labels, 0)
    gaps = []
    for df in (np.array([2.5, 40.0]), np.array([9.0, 3.0])):
        claimed = sum(tails.df_log_likelihood(df[c], evidence, c) for c in range(2))
        claimed += sum(tails.excess_log_prior(student.PRIOR, x) - x for x in np.log(df - 2))
        gaps.append(logp(sweep.values() | {"tail_df": df}) - claimed)
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-8)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("box-cox", {}),
        ("box-cox", {"prior": None, "deviant": "normal", "covariance": ("AR1", "VVV")}),
        ("box-cox", {"prior": CONJUGATE, "deviant": BOX}),
    ],
)
def test_the_ratio_of_a_move_of_the_powers_is_the_models(name, options):
    model = MODELS[name](**options)
    sweep, logp = some_sweep(model), joint(model)
    update, curves = sweep._latent_update.powers, sweep.latent.curves
    move, before = update.move, sweep.values()
    update.propose()
    for stage in update.weighing:
        stage()
    move.sources[:] = range(2)
    for number in range(2):
        claimed = powers.log_ratio(curves, move, number)
        move.powers[number], move.sources[number] = move.proposed[number], number + 2
        for adopt in update._adoptions:
            adopt()
        after = sweep.values()
        assert abs(claimed) > 1e-3
        assert claimed == pytest.approx(logp(after) - logp(before), abs=1e-7)
        before = after


def test_an_interval_cell_is_drawn_from_the_models_conditional():
    data = np.random.default_rng(0).uniform(4, 8, (N_UNITS, 3, 2))
    data[2, 1, 0] = 3.5
    model = km.models.matrix_mixture(data, 2, prior=PRIOR, observed_as={0: km.Censored(3.5)})
    sweep, logp, draws = some_sweep(model), joint(model), []
    for _ in range(3000):
        sweep._latent_update.run()
        draws.append(unpack(sweep.packed[0].blocks, sweep.packed[0])[2, 1, 0])
    # The log density is a parabola, which three points give.
    points = np.array([1.0, 2.0, 3.0])
    bend, slope, _ = np.polyfit(
        points, [logp(sweep.values() | {"latent": x[None]}) for x in points], 2
    )
    mean, sd = -slope / (2 * bend), np.sqrt(-1 / (2 * bend))
    law = stats.truncnorm(-np.inf, (3.5 - mean) / sd, mean, sd)
    assert stats.kstest(draws, law.cdf).pvalue > 1e-3
