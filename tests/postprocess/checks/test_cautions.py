import numpy as np
import pytest

import kronmix as km
from tests.postprocess.synthetic import case, markov, plain, quietly


def sound(layout, **options):
    """A trace that fits its data."""
    return case(layout, stray=0.0, tilt=0.0, noise=0.01, **options)


@pytest.mark.parametrize("layout", [plain(deviant="uniform"), markov()])
def test_a_sound_fit_has_no_cautions_however_far_apart_its_clusters_lie(layout):
    assert quietly(sound(layout, gap=1e4, missing=0.1).groups).cautions == ()


def test_an_empty_cluster_draws_a_warning():
    example = case(plain(), chains=4, draws=200)
    example.posterior["allocation"].values[:] = example.labels[:, 0] > 0
    with pytest.warns(km.ClusteringWarning, match="empty: cluster 2.*smaller k"):
        km.Clustering(example.groups)


def test_a_cluster_of_tied_units_is_reported_as_collapsed():
    example = sound(plain(), gap=2.0)
    example.y.values[example.labels[:, 0] == 1, :, 2] = 5.0
    assert "collapsed" not in " ".join(quietly(example.groups).cautions)
    example.posterior["crime_precision"].values[:, :, 1] = np.diag([1, 1, 1e3])
    message = quietly(example.groups).cautions[0]
    assert "collapsed to almost no variance: cluster 1 ('crime2')" in message


def test_cells_that_a_cluster_never_shows_are_named():
    example = case(plain(), stray=0.0)
    example.y.values[example.labels[:, 0] == 2, :, 0] = np.nan
    example.y.values[:, 1, 2] = np.nan
    fit = quietly(example.groups)
    (message,) = fit.cautions
    assert "cluster 0 ('year1/crime2')" in message
    assert "cluster 2 ('crime0', 'year1/crime2'). The prior" in message
    assert np.isfinite(fit.imputed).all()


def test_a_cluster_that_no_unit_is_seen_to_leave_is_named():
    example = sound(markov((3, 3, 3)))
    example.y.values[example.labels[:, 1] == 2, 2] = np.nan
    (message,) = quietly(example.groups).cautions
    assert "after being in cluster 2 at wave 2001, so the prior drives" in message


def test_shared_transitions_learn_from_any_step():
    example = sound(markov((3, 3, 3), shared_transitions=True))
    example.y.values[example.labels[:, 1] == 2, 2] = np.nan
    assert quietly(example.groups).cautions == ()


def test_a_wave_that_nobody_attended_is_unobserved_and_not_empty():
    example = case(markov(), stray=0.0)
    example.y.values[:, 1] = np.nan
    assert "cluster 0 at wave 2001 (all cells)" in quietly(example.groups).cautions[0]
