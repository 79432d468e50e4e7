import io

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_hex, to_rgb

import kronmix as km
from kronmix.postprocess.plots import flows, matrices, profiles, units
from kronmix.postprocess.plots.canvas import plain
from kronmix.postprocess.plots.style import look
from tests.postprocess import synthetic
from tests.postprocess.plots import fits


def title(plot):
    text = plot.get_title("left") if hasattr(plot, "get_title") else plot.get_suptitle()
    return " ".join(text.split())


def band_limits(band):
    """The bottom and the top of a band, at each of its places."""
    x, y = band.get_paths()[0].vertices.T
    return np.array([(y[x == at].min(), y[x == at].max()) for at in np.unique(x)]).T


def test_means_show_the_posterior_mean_and_its_interval_at_the_true_spacing():
    fit = fits.matrix()
    ax = fit.plot.means(prob=0.5).axes[1]
    for cluster in range(2):
        x, y = ax.lines[cluster].get_data()
        np.testing.assert_allclose(y, fit.means[cluster, :, 1])
        np.testing.assert_allclose(np.diff(x) / np.diff(x)[0], [1, 8])
        limits = fit.interval("means", 0.5)[:, cluster, :, 1]
        np.testing.assert_allclose(band_limits(ax.collections[cluster]), limits)


def test_the_title_states_the_level_of_the_bands_unrounded():
    assert "99.5% intervals" in title(fits.matrix().plot.means(prob=0.995))


def test_bands_of_an_em_fit_are_one_standard_deviation_of_each_cell():
    fit = km.em(fits.groups([30, 20], (2, 2, 3)) * [1, 2, 3], 2, starts=3, random_seed=1)
    ax = fit.plot.means(mode_1=1, variable=2).axes[0]
    first, second, last = (factor.values[0] for factor in fit.covariances.values())
    low, high = band_limits(ax.collections[0])
    np.testing.assert_allclose(
        (high - low) / 2, np.sqrt(np.diag(first) * second[1, 1] * last[2, 2])
    )


def test_means_of_vectors_are_standardised():
    fit = fits.twelve()
    expected = (fit.means[3] - fit.data.mean("unit")) / fit.data.std("unit")
    np.testing.assert_allclose(fit.plot.means().axes[0].lines[3].get_ydata(), expected)


def test_clusters_of_different_waves_are_not_joined_by_lines():
    fit = fits.longitudinal()
    axes = fit.plot.means().axes
    assert {line.get_linestyle() for ax in axes for line in ax.lines} == {"None"}
    np.testing.assert_allclose(axes[2].lines[2].get_ydata(), [np.nan, fit.means[1][2, 2]])


def test_a_cluster_has_one_colour_in_all_plots_and_the_deviant_is_grey():
    plot, expected = fits.matrix().plot, [to_hex(look(c).color) for c in (0, 1, -1)]
    assert [to_hex(p.get_facecolor()) for p in plot.membership().patches] == expected
    assert [to_hex(p.get_facecolor()) for p in plot.co_clustering().patches] == expected
    assert [to_hex(line.get_color()) for line in plot.trace().axes[1].lines[:3]] == expected
    assert [to_hex(line.get_color()) for line in plot.means().axes[0].lines] == expected[:2]
    for ax in (plot.pca(), plot.map()):
        deviant, *clusters = (to_hex(points.get_facecolor()[0]) for points in ax.collections)
        assert [*clusters, deviant] == expected
    assert len(set(to_rgb(expected[-1]))) == 1


@pytest.mark.parametrize("trait", ["marker", "line", "hatch"])
def test_forty_clusters_differ_as_points_as_lines_and_as_areas(trait):
    assert len({(look(c).color, getattr(look(c), trait)) for c in range(-1, 40)}) == 41


@pytest.mark.parametrize("name", ["membership", "co_clustering", "pca", "map"])
def test_plots_of_one_panel_go_on_the_given_axes(name):
    ax = pyplot.figure().add_subplot()
    assert getattr(fits.matrix().plot, name)(ax=ax) is ax
    assert ax.has_data()
    assert len(pyplot.get_fignums()) == 1


def test_several_panels_are_refused_on_one_axes_unless_one_is_selected():
    plot, ax = fits.matrix().plot, pyplot.figure().add_subplot()
    with pytest.raises(km.DataError, match="2 panels"):
        plot.means(ax=ax)
    assert plot.means(variable=fits.MARKUP, ax=ax) is ax
    assert plot.trace("log_lik", ax=ax) is ax


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("means", {"colour": "red"}, "not a mode"),
        ("means", {"variable": "height"}, "fit lacks"),
        ("trace", {"parameters": "weights[7]"}, r"no parameter 'weights\[7\]'"),
        ("posterior", {"parameters": []}, "from 1 to"),
        ("transitions", {}, "Only a longitudinal"),
        ("pca", {"wave": 1}, "no waves"),
        ("pca", {"ax": [1, 2]}, "one Matplotlib Axes"),
    ],
)
def test_wrong_requests_are_refused_by_name(name, options, message):
    with pytest.raises(km.DataError, match=message):
        getattr(fits.matrix().plot, name)(**options)


def test_dollar_signs_are_drawn_as_they_stand():
    figure = pyplot.figure()
    figure.text(0, 0, plain(fits.DOLLARS))
    with pyplot.rc_context({"svg.fonttype": "none"}):
        figure.savefig(buffer := io.StringIO(), format="svg")
    assert f">{fits.DOLLARS}<" in buffer.getvalue()


def test_long_names_keep_both_ends():
    short = plain("Scheduled follow-up visit number 12", 20)
    assert (len(short), short[:9], short[-9:]) == (20, "Scheduled", "number 12")


def test_traces_show_switched_labels_before_relabelling_only():
    fit = synthetic.quietly(synthetic.switched(synthetic.case(synthetic.plain(), draws=8)))
    before, after = fit.plot.trace().axes[:2]
    for ax, relabelled in ((before, False), (after, True)):
        x, y = ax.lines[0].get_data()
        expected = fit.draws("weights", relabelled=relabelled)[..., 0].values.ravel()
        np.testing.assert_allclose(y[np.isfinite(x)], expected)
    assert (fit.draws("weights", relabelled=False) != fit.draws("weights")).any()


def test_a_histogram_counts_the_draws_of_its_parameter():
    fit = fits.matrix()
    heights, edges, _ = fit.plot.posterior("weights[1]").axes[0].patches[0].get_data()
    counts = np.histogram(fit.draws("weights")[..., 1], edges)[0]
    assert counts.sum() == 80
    np.testing.assert_allclose(heights, counts / counts.max())


def test_heat_maps_show_correlations_or_covariances():
    fit = fits.matrix()
    covariance = fit.covariances["variable"].values[1]
    spread = np.sqrt(np.diag(covariance))
    for correlation, expected in (
        (True, covariance / np.outer(spread, spread)),
        (False, covariance),
    ):
        figure = fit.plot.covariances(correlation=correlation)
        np.testing.assert_allclose(figure.subfigs[1].axes[1].images[0].get_array(), expected)


def test_a_shared_diagonal_covariance_is_shown_once_with_its_variances():
    fit = fits.twelve()
    (image,) = [image for ax in fit.plot.covariances().axes for image in ax.images]
    np.testing.assert_allclose(image.get_array(), fit.covariances["variable"][0])


def test_membership_stacks_each_units_probabilities_under_its_id():
    fit = km.em(fits.groups([20, 15], (1,), gap=3.0), 2, "EII", random_seed=1)
    ax = fit.plot.membership()
    shown = [int(label.get_text()) for label in ax.get_xticklabels()]
    assert sorted(shown) == list(range(35))
    np.testing.assert_allclose(ax.patches[0].get_data().values, fit.membership[shown, 0])


def test_co_clustering_keeps_the_order_of_the_units_asked_for():
    image = fits.twelve().plot.co_clustering([0, 100, 1]).images[0]
    np.testing.assert_allclose(image.get_array(), [[1, 0, 1], [0, 1, 0], [1, 0, 1]], atol=1e-9)


def test_principal_components_match_scikit_learn():
    from sklearn.decomposition import PCA
    from sklearn.preprocessing import scale

    fit = fits.twelve()
    expected = PCA(2).fit_transform(scale(fit.data.values))[fit.labels == 0]
    np.testing.assert_allclose(abs(fit.plot.pca().collections[0].get_offsets()), abs(expected))


def test_a_subsample_is_admitted_and_keeps_the_deviant(monkeypatch):
    for module, name in ((units, "MOST_POINTS"), (units, "MOST_BARS"), (matrices, "MOST_UNITS")):
        monkeypatch.setattr(module, name, 10)
    monkeypatch.setattr(profiles, "MOST_PANELS", 1)
    monkeypatch.setattr(flows, "MOST_RIBBONS", 2)
    plot = fits.matrix().plot
    assert "10 of 40 units" in title(plot.membership())
    assert "10 of 40 units" in title(plot.co_clustering())
    assert "1 of 2 panels" in title(plot.means())
    assert "2 of 6 flows" in title(fits.longitudinal().plot.transitions())
    ax = plot.pca()
    assert "11 of 40 units" in title(ax)
    assert [text.get_text() for text in ax.texts] == [plain(fits.DOLLARS)]


def test_a_subsample_does_not_fall_in_with_the_order_of_the_units(monkeypatch):
    monkeypatch.setattr(units, "MOST_POINTS", 20)
    alternating = fits.groups([20, 20], (2,)).reshape(2, 20, 2).swapaxes(0, 1).reshape(40, 2)
    assert len(km.em(alternating, 2, starts=3, random_seed=1).plot.pca().collections) == 2


def test_ribbons_are_as_wide_as_the_share_that_makes_their_move():
    fit = fits.longitudinal()
    ax = fit.plot.transitions()
    for source in range(2):
        corners = [path.vertices for path in ax.collections[source].get_paths()]
        widths = [np.ptp(xy[xy[:, 0] == xy[:, 0].min(), 1]) for xy in corners]
        expected = fit.weights.values[source] * fit.transitions[0].values[source]
        np.testing.assert_allclose(sorted(widths), sorted(expected))


def test_unobserved_waves_are_pale():
    boxes = fits.longitudinal().plot.membership().collections
    counts = [sum(len(b.get_paths()) for b in boxes if (b.get_alpha() < 1) == p) for p in (0, 1)]
    assert counts == [55, 5]


def test_a_named_wave_shows_its_own_clusters():
    legend = fits.longitudinal().plot.pca(wave=1).get_legend()
    assert [text.get_text() for text in legend.texts] == ["0", "1", "2"]


def test_bic_curves_hold_the_table_and_ring_the_chosen_model():
    fit = fits.twelve()
    lines = {line.get_label(): line.get_xydata() for line in fit.plot.bic().lines}
    expected = fit.table.query("covariance == 'VVI'").sort_values("k")[["k", "bic"]]
    np.testing.assert_allclose(lines["VVI"], expected)
    np.testing.assert_allclose(lines["chosen"], [[12, fit.bic]])


def test_plots_of_k_hold_its_posterior_autocorrelation_and_draws():
    run = fits.birth_death()
    occupied, every = run.plot.k_posterior().containers
    np.testing.assert_allclose(occupied.datavalues, run.k_posterior)
    np.testing.assert_allclose(every.datavalues, run.n_components_posterior)
    line = run.plot.autocorrelation(5).lines[1]
    np.testing.assert_allclose(line.get_ydata(), run.autocorrelation(5)["n_components"])
    traces = {ax.get_title().split(":")[0]: ax.lines[0].get_data() for ax in run.plot.trace().axes}
    x, y = traces["n_components"]
    np.testing.assert_array_equal(
        y[np.isfinite(x)], run.idata.posterior["n_components"].values.flat
    )


def test_a_figure_prints_as_any_other():
    assert repr(fits.matrix().plot.means()).startswith("<Figure size ")


def test_separation_shows_each_measure_and_its_interval_by_mode():
    fit = fits.matrix()
    table, figure = fit.separation(prob=0.5), fit.plot.separation(prob=0.5)
    for row, mode in enumerate(["visit", "variable"]):
        for column, measure in enumerate(["between", "lost", "spread_ratio"]):
            ax, expected = figure.axes[3 * row + column], table.loc[mode][measure]
            np.testing.assert_allclose(ax.lines[0].get_xdata(), expected["mean"])
            ends = np.array(ax.collections[0].get_segments())[..., 0]
            np.testing.assert_allclose(ends, expected[["lower", "upper"]])
    figure.savefig(io.BytesIO())


def test_separation_over_waves_has_a_row_for_each_variable_at_each_wave():
    ticks = fits.longitudinal().plot.separation().axes[0].get_yticklabels()
    assert [tick.get_text() for tick in ticks] == ["0, 0", "0, 1", "1, 0", "1, 1", "2, 1"]


def test_profiles_stand_before_their_own_units_on_the_datas_scale_with_the_users_names():
    fit = fits.trial()
    ax = fit.plot.profiles(units=5, variable="marker").axes[0]
    assert (ax.get_xlabel(), ax.get_yscale()) == ("month", "log")
    for cluster in (0, 1):
        np.testing.assert_allclose(ax.lines[cluster].get_ydata(), fit.profiles[cluster, :, 0])
        drawn = ax.lines[2 + cluster].get_ydata().reshape(5, -1)[:, :-1]
        own = fit.data.values[fit.labels.values == cluster, :, 0]
        assert (drawn[:, None] == own).all(axis=2).any(axis=1).all()
    with pytest.raises(km.DataError, match="units"):
        fit.plot.profiles(units=-1)


def test_profiles_of_vectors_have_a_panel_for_each_variable_on_its_own_scale():
    fit = fits.twelve()
    _, ax = fit.plot.profiles(units=0).axes
    np.testing.assert_allclose([one.get_ydata()[0] for one in ax.lines[:12]], fit.means[:, 1])


def test_the_plot_of_an_outcome_is_its_table():
    fit = fits.trial()
    drawn = [line.get_xdata() for line in fit.plot.outcome("status").lines]
    np.testing.assert_allclose(np.ravel(drawn), fit.relate("status")["mean"])


def test_the_parts_of_a_variance_are_not_drawn_as_clusters():
    data = fits.groups([20, 15], (4, 1))
    model = km.models.matrix_mixture(data, 2, covariance=("EXP_shared", "EII"))
    axes = fits.once(lambda: km.sample(model, **fits.RUN, thin=1))().plot.posterior().axes
    shares = [ax for ax in axes if "variance_share" in ax.get_title()]
    assert [len(ax.patches) for ax in shares] == [2, 2, 2]
    assert "stable" in shares[0].get_title()
