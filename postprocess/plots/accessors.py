"""`fit.plot`: the plots that each kind of result offers."""

from collections.abc import Callable, Iterable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...data.errors import DataError
from . import chains, counts, effects, flows, maps, matrices, profiles, selection, separation, units
from .canvas import WIDTH, Canvas, pyplot_figure
from .geography import find_geography


class Accessor:
    """Plots of one result, on figures from `new_figure` unless an `ax` is given."""

    def __init__(
        self, result: Any, new_figure: Callable[..., Figure] = pyplot_figure, width: float = WIDTH
    ) -> None:
        self._result, self._new_figure, self._width = result, new_figure, width

    def _canvas(self, ax: Axes | None = None) -> Canvas:
        return Canvas(self._new_figure, ax, self._width)

    def __repr__(self) -> str:
        names = ", ".join(f"{name}()" for name in dir(self) if not name.startswith("_"))
        return f"Plots of a {type(self._result).__name__}: {names}"


class Plots(Accessor):
    """The plots of any fitted mixture.

    A plot with one panel takes `ax` and returns the Axes; the others return their Figure. Both
    have `.figure.savefig`. Where labels move, `wave` names a wave; the default is the first.
    A plot of many units or draws shows a subsample, and its title says so.

    Examples
    --------
    >>> import kronmix as km, numpy as np
    >>> fit = km.em(np.log(km.datasets.us_crime()), 3, ("AR1", "VVV"), random_seed=1)
    >>> [ax.get_title() for ax in fit.plot.means().axes]
    ['murder', 'robbery', 'violent']
    """

    def means(self, *, ax: Axes | None = None, **select: Any) -> Figure | Axes:
        """Mean profiles along the first mode, in bands of one standard deviation of the units.

        Keywords select by mode, as in `variable="murder"`. `ax` needs a single panel.
        """
        return profiles.means(self._result, self._canvas(ax), None, select)

    def profiles(
        self, *, units: int = 20, prob: float = 0.9, ax: Axes | None = None, **select: Any
    ) -> Figure | Axes:
        """The clusters on the data's own scale, with up to `units` members of each behind them.

        Bands are intervals of `prob`, if the fit has any. Keywords select by mode, as in `means`.
        """
        return profiles.among_units(self._result, self._canvas(ax), prob, units, select)

    def covariances(self, *, correlation: bool = True, wave: Any = None) -> Figure:
        """Heat maps for each mode and cluster. A diagonal mode always shows its variances."""
        return matrices.covariances(self._result, self._canvas(), correlation, wave)

    def separation(self, *, prob: float = 0.9, wave: Any = None) -> Figure:
        """The table `fit.separation()`. Where labels move and no wave is named, at all waves."""
        return separation.separation(self._result, self._canvas(), prob, wave)

    def membership(self, *, wave: Any = None, ax: Axes | None = None) -> Axes:
        """Each unit's probabilities. Where labels move and no wave is named, its labels."""
        return units.membership(self._result, self._canvas(ax), wave)

    def co_clustering(self, units: Any = None, *, wave: Any = None, ax: Axes | None = None) -> Axes:
        """The probability that two units share a cluster. `units` keep the order given."""
        return matrices.co_clustering(self._result, self._canvas(ax), units, wave)

    def pca(self, *, wave: Any = None, ax: Axes | None = None) -> Axes:
        """The units on their first two principal components, with the deviants marked."""
        return units.pca(self._result, self._canvas(ax), wave)

    def transitions(self, *, ax: Axes | None = None) -> Axes:
        """The flows between the clusters of a longitudinal model."""
        return flows.transitions(self._result, self._canvas(ax))

    def effects(self, *, transitions: bool | None = None, ax: Axes | None = None) -> Axes:
        """A forest plot of the odds ratios: by default of the weights, if those have covariates."""
        return effects.forest(self._result, self._canvas(ax), transitions)

    def weights(self, covariate: Any = None, *, prob: float = 0.9, ax: Axes | None = None) -> Axes:
        """The clusters' weights along a covariate; by default, the first."""
        return effects.weights_along(self._result, self._canvas(ax), covariate, prob)

    def outcome(
        self, outcome: Any, *, prob: float = 0.9, wave: Any = None, ax: Axes | None = None
    ) -> Axes:
        """The table `fit.relate(outcome)`: each cluster's mean, or its share of each category."""
        table = self._result.relate(outcome, prob=prob, wave=wave)
        name = outcome if isinstance(outcome, str) else getattr(outcome, "name", None) or "outcome"
        return effects.outcome(self._result, self._canvas(ax), table, str(name), prob)

    def map(
        self, where: Any = None, *, neighbors: Any = None, wave: Any = None, ax: Axes | None = None
    ) -> Axes:
        """The clusters on a map.

        Parameters
        ----------
        where : GeoDataFrame, path of shapes, array or DataFrame (unit, 2), or two names
            Shapes, points (east, north), or the names of two coordinates of the units. By default,
            coordinates such as `longitude` and `latitude`, if the data has them.
        neighbors : map, optional
            As for `spatial_mixture`. Its links are drawn; without places they lay out the units.
        """
        geography = find_geography(self._result.labels, where, neighbors)
        if geography is None:
            raise DataError(
                "The units have no coordinates named longitude and latitude. Pass a GeoDataFrame "
                "or coordinates, or neighbors= for a layout of the graph."
            )
        return maps.cluster_map(self._result, self._canvas(ax), geography, wave)


class EMPlots(Plots):
    """The plots of an EM fit."""

    def bic(self, criterion: str | None = None, *, ax: Axes | None = None) -> Axes:
        """Curves of "bic", "aic" or "icl" over k; by default, of the one that chose the fit."""
        return selection.criterion_curves(self._result, self._canvas(ax), criterion)


class PosteriorPlots(Plots):
    """The plots of a sampled mixture. `parameters` are names from `fit.psrf().index`."""

    def means(
        self, *, prob: float | None = 0.9, ax: Axes | None = None, **select: Any
    ) -> Figure | Axes:
        """Mean profiles along the first mode, in credible bands of `prob`.

        With `prob=None`, a band is one standard deviation of the cluster's units. Keywords select
        by mode, as in `variable="murder"`. `ax` needs a single panel.
        """
        return profiles.means(self._result, self._canvas(ax), prob, select)

    def trace(
        self,
        parameters: str | Iterable[str] | None = None,
        *,
        wave: Any = None,
        ax: Axes | None = None,
    ) -> Figure | Axes:
        """The weights and the most telling mean, before and after relabelling; or `parameters`."""
        if parameters is None:
            return chains.switching(self._result, self._canvas(ax), wave)
        return chains.traces(self._result, self._canvas(ax), parameters)

    def posterior(
        self,
        parameters: str | Iterable[str] | None = None,
        *,
        wave: Any = None,
        ax: Axes | None = None,
    ) -> Figure | Axes:
        """Histograms of `parameters`; or of the weights, a mean, and AR(1) and spatial terms."""
        return chains.posterior(self._result, self._canvas(ax), parameters, wave)


class BirthDeathPlots(Accessor):
    """The plots of a birth-death run. Those of its clusters are in `run.select(k).plot`."""

    def k_posterior(self, *, ax: Axes | None = None) -> Axes:
        """The posterior of the number of clusters, without and with the empty ones."""
        return counts.posterior(self._result, self._canvas(ax))

    def autocorrelation(self, lags: int = 50, *, ax: Axes | None = None) -> Axes:
        """The autocorrelation of the number of clusters, up to `lags` draws."""
        return counts.autocorrelation(self._result, self._canvas(ax), lags)

    def trace(self) -> Figure:
        """Traces of the number of clusters, the log likelihood and the spatial parameters."""
        return counts.traces(self._result, self._canvas())
