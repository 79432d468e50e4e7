"""Each block's density ratio at two points equals that of the PyMC model's joint density."""

import itertools

import numpy as np
import pytest
from scipy import stats

import kronmix as km
from kronmix.kernels.gibbs import scale_trade
from kronmix.kernels.gibbs.membership import law_conditional, uniform_law
from kronmix.kernels.gibbs.patterns import enter_rows
from kronmix.kernels.gibbs.pooling import blocks_log_marginal, move_blocks, score_coefficients
from kronmix.kernels.gibbs.precisions import (
    coefficient_log_density,
    pool,
    score_hyper,
)
from kronmix.kernels.gibbs.smoothness import means_log_marginal
from kronmix.kernels.gibbs.wishart import wishart_log_density
from kronmix.kernels.normal.gaps import gap_root
from kronmix.kernels.normal.pattern_fit import SCALE_RATE, point_log_density, scale_conditional
from kronmix.kernels.normal.patterns import log_slope
from kronmix.kernels.runtime.lanes import LANES
from kronmix.kernels.runtime.units import unpack
from kronmix.samplers import GibbsStep
from tests.samplers.joint import label_log_chances
from tests.samplers.problems import (
    INTERPRETED,
    PROBLEMS,
    WITH_COVARIATES,
    fixed_prior,
    miscount,
    pooled,
    tiny,
)


class Bench:
    """A model with two of its Gibbs states."""

    def __init__(self, model):
        self.step = GibbsStep(model)
        self.step.rng = np.random.default_rng(0)
        self.sweep, self.joint = (
            self.step.sweep,
            model.compile_logp(jacobian=False, mode=INTERPRETED),
        )
        self.sweep.run(5)
        self.first = self.sweep.values()
        self.sweep.run(5)
        self.second = self.sweep.values()

    def logp(self):
        codecs = self.step._codecs
        return self.joint(
            {codecs[n].key: codecs[n].forward(v) for n, v in self.sweep.variables.items()}
        )

    def check(self, names, score):
        """Change only the named variables from the first state to the second."""
        gaps = []
        for state in (self.first, self.second):
            self.sweep.load(self.first | {name: state[name] for name in names})
            gaps.append((self.logp(), score()))
        ratio, claimed = np.subtract(*gaps)
        assert abs(ratio) > 1e-6, names
        assert claimed == pytest.approx(ratio, abs=1e-7), names


def marginal_and_blocks(components, factor):
    """What the draw of the pooling aims at, times the conditional of the blocks that follow it."""
    components.gather(factor.mode)
    size = components.cluster_set.shape[factor.mode]
    marginal = blocks_log_marginal(factor, size, components.mode_scatter)
    return marginal + components.score_precisions(factor.mode)


def pattern_score(components, mode):
    """What the slice sampler aims at, times the conditional of the scales that are drawn next."""
    components.gather(mode)
    state, score = components.modes[mode].state, 0.0
    evidence = state.evidence
    for c in range(1 if state.factor.shared else len(state.values)):
        enter_rows(state, components.mode_scatter, c)
        score += point_log_density(evidence) - log_slope(evidence.pattern, evidence.values)
        for row in range(*evidence.rows) if state.trades else ():
            shape, added = scale_conditional(evidence, row)
            score += stats.gamma.logpdf(
                1, shape, scale=1 / (evidence.terms[row, SCALE_RATE] + added)
            )
    return score


def component_blocks(components):
    """The name of each variable, with the function that scores it."""
    cluster_set = components.cluster_set

    def means():
        components.gather(0)
        return components.score_means()

    def smoothness():
        score = means()
        state = (components.normals, components.moments, components.mean_work)
        return score + means_log_marginal(components.mean_prior, *state)

    yield cluster_set.name("means"), means
    yield cluster_set.smoothness_name, smoothness
    for factor, mode, size in zip(
        components.factors, cluster_set.modes, cluster_set.shape, strict=True
    ):

        def precisions(factor=factor):
            components.gather(factor.mode)
            return components.score_precisions(factor.mode)

        def coefficients(factor=factor, size=size):
            components.gather(factor.mode)
            return sum(
                coefficient_log_density(
                    factor.coefficient[c], factor, size, components.mode_scatter, c
                )
                for c in range(pool(factor, components.mode_scatter))
            )

        def pooling(factor=factor):
            return marginal_and_blocks(components, factor) + sum(
                wishart_log_density(hyper, factor.hyper_df, rate, components.work[0], factor.width)
                for hyper, rate in zip(factor.hyper, factor.hyper_rate, strict=True)
            )

        def patterns(factor=factor):
            return pattern_score(components, factor.mode)

        for stem in ("correlation", "partial_correlation", "decay_range", "variance_share"):
            yield cluster_set.name(f"{mode}_{stem}"), patterns
        yield cluster_set.name(f"{mode}_pooling"), pooling
        for stem in ("ar_centre", "ar_pooling"):
            yield cluster_set.name(f"{mode}_{stem}"), lambda f=factor: score_coefficients(f)
        yield cluster_set.name(f"{mode}_precision"), precisions
        yield cluster_set.name(f"{mode}_ar_coefficient"), coefficients
        yield (
            cluster_set.name(f"{mode}_precision_rate"),
            lambda f=factor: score_hyper(f, components.work),
        )


def law_score(sweep):
    membership, layout = sweep.membership, sweep.mixture.layout
    law, given = membership.law, uniform_law(membership.law.sizes.tolist())
    law_conditional(
        membership.labels, membership.n_units, membership.prior, membership.shared, given
    )
    score = stats.dirichlet.logpdf(law.weights[: law.sizes[0]], given.weights[: law.sizes[0]])
    for t in range(1 if membership.shared else layout.n_waves - 1):
        for c in range(law.sizes[t]):
            row = np.s_[t, c, : law.sizes[t + 1]]
            score += stats.dirichlet.logpdf(law.transitions[row], given.transitions[row])
    return score


def allocation_score(sweep):
    sweep.fill_table()
    law, labels = sweep.membership.law, sweep.membership.labels[:, : sweep.mixture.n_units]
    waves = np.arange(len(labels))[:, None]
    return (
        sweep.membership.table[waves, labels, np.arange(labels.shape[1])].sum()
        + np.log(law.weights[labels[0]]).sum()
        + np.log(law.transitions[waves[:-1], labels[:-1], labels[1:]]).sum()
    )


COMPLETE = {
    name: build for name, build in PROBLEMS.items() if "gaps" not in name and "waves" not in name
}
COMPLETE["normal deviant"] = tiny("matrix_mixture", (2, 3), deviant="normal")
COMPLETE["waves"] = tiny("longitudinal_mixture", [(2,), (3,)], k=[2, 3])
COMPLETE["pooled waves"] = pooled("longitudinal_mixture", (2, 3), deviant="normal")
COMPLETE["shared waves"] = tiny("longitudinal_mixture", (3, 2), shared_clusters=True)


@pytest.mark.parametrize("name", COMPLETE)
def test_component_conditionals_match_the_model(name):
    bench, checked = Bench(COMPLETE[name]()), set()
    for components in bench.sweep.components:
        for variable, score in component_blocks(components):
            if variable in components.variables:
                bench.check([variable], score)
                checked.add(variable)
    assert checked == set(bench.sweep.component_variables)


@pytest.mark.parametrize("name", PROBLEMS)
def test_membership_conditionals_match_the_model(name):
    bench = Bench(PROBLEMS[name]())
    bench.check(bench.sweep.membership.variables, lambda: law_score(bench.sweep))
    labels = bench.first["allocation"]
    bench.second["allocation"] = np.where(labels == 0, 1, 0)
    bench.check(["allocation"], lambda: allocation_score(bench.sweep))


@pytest.mark.parametrize("name", WITH_COVARIATES)
def test_the_prior_and_the_chances_of_a_regression_match_the_model(name):
    bench = Bench(WITH_COVARIATES[name]())
    membership = bench.sweep.membership
    for variable in membership.variables:
        bench.check(
            [variable], lambda: membership.log_prior() + label_log_chances(membership).sum()
        )


def test_the_check_catches_one_degree_of_freedom():
    bench = Bench(PROBLEMS["VVV-VVV"]())
    (components,) = bench.sweep.components
    components.factors[0].df[:] += 1
    with pytest.raises(AssertionError):
        bench.check(
            ["occasion_precision"], dict(component_blocks(components))["occasion_precision"]
        )


def test_the_check_catches_one_series_too_many_for_a_pattern():
    bench = Bench(PROBLEMS["EXP-VVV, linear"]())
    (own,) = bench.sweep.components
    miscount(own, 0)
    with pytest.raises(AssertionError):
        bench.check(["occasion_decay_range"], lambda: pattern_score(own, 0))


def pooling_move_errors(name, spoil=lambda pooling: pooling):
    """For each move of a degree of pooling, its log ratio less the model's with the Jacobian."""
    bench = Bench(PROBLEMS[name]())
    (own,) = bench.sweep.components
    for one in (one for one in own.modes if one.pooling):
        factor, differences = one.factor, []
        entries = factor.n_blocks * factor.width * (factor.width + 1) / 2
        for degree in (0.2, 0.9):
            move_blocks(spoil(one.pooling), factor, degree)
            jacobian = entries * np.log(factor.df[0])  # of the hyper-matrix, which follows
            differences.append(marginal_and_blocks(own, factor) - bench.logp() - jacobian)
        yield differences[1] - differences[0]


@pytest.mark.parametrize("name", [name for name in PROBLEMS if name in COMPLETE and "pool" in name])
def test_the_ratio_of_the_pooling_move_matches_the_model(name):
    assert max(map(abs, pooling_move_errors(name))) < 1e-7


def test_the_check_of_the_pooling_move_catches_one_degree_of_freedom():
    def spoil(pooling):
        return pooling._replace(loosest=pooling.loosest + 1)

    assert min(map(abs, pooling_move_errors("pooled VVV-VVI", spoil))) > 1e-4


def scale_move_errors(name, spoil=lambda factor: factor):
    """For each scale move, its log acceptance ratio less the model's with the Jacobian."""
    bench = Bench(PROBLEMS[name]())
    (own,) = bench.sweep.components
    for pair in itertools.combinations(own.factors, 2):
        for cluster in range(-1, 0 if any(f.shared for f in pair) else 2):
            error = bench.logp()
            for factor, shift in zip(pair, (0.7, -0.7), strict=True):
                error += scale_trade._log_prior(spoil(factor), cluster, shift, own.work[0])
                error -= scale_trade._log_prior(spoil(factor), cluster, 0.0, own.work[0])
                scale_trade._rescale(factor, cluster, shift)
                grown = 1 if factor.shared or cluster >= 0 else 2
                shrunk = cluster < 0 and factor.hyper_df > 0
                entries = factor.n_blocks * factor.width * (factor.width + 1) / 2
                error -= shift * entries * (grown - shrunk)
            yield error - bench.logp()


@pytest.mark.parametrize("name", ["high floor", "scaled AR1-EEI", "three modes", "pooled VVV-VVI"])
def test_the_ratio_of_the_scale_move_matches_the_model(name):
    assert max(map(abs, scale_move_errors(name))) < 1e-7


@pytest.mark.parametrize("field", ["df", "hyper_df"])
def test_the_check_of_the_scale_move_catches_one_degree_of_freedom(field):
    def spoil(factor):
        return factor._replace(**{field: getattr(factor, field) + 1})

    assert max(map(abs, scale_move_errors("high floor", spoil))) > 1e-7


def test_the_conditional_of_missing_cells_matches_the_model_of_the_completed_data():
    bench = Bench(tiny("matrix_mixture", (3, 2), missing=0.4)())
    sweep, (components,) = bench.sweep, bench.sweep.components
    (wave,), (densities,) = components.waves, components.densities
    sweep.fill_table()
    centre, gaps = wave.filled.copy(), wave.units.gaps
    densities.fill(centre, wave.labels)
    differences = []
    for _ in range(2):
        sweep.impute()
        score = 0.0
        for unit in gaps.members:
            size = gap_root(gaps, unit, components.normals, wave.labels[unit], densities.gap_work)
            cells = gaps.cells[gaps.start[unit] : gaps.start[unit + 1]]
            shift = (wave.filled - centre)[unit // LANES, cells, unit % LANES]
            score -= np.sum((shift @ np.tril(densities.gap_work[:size, :size])) ** 2) / 2
        completed = km.models.matrix_mixture(
            unpack(wave.filled, wave.units), 2, prior=fixed_prior()
        )
        bench.joint = completed.compile_logp(jacobian=False, mode=INTERPRETED)
        differences.append(bench.logp() - score)
    assert differences[0] == pytest.approx(differences[1], abs=1e-7)
