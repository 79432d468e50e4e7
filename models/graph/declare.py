"""From a stated mixture to its PyMC model, and back."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ...data.errors import DataError
from ...data.schema.layout import LAYOUT_DIM, LAYOUT_VARIABLE
from ..mixture import Mixture
from .constants import declare_constant
from .families import family_graphs
from .field import declare_field
from .likelihood import Observations
from .measurement import MeasurementGraph
from .membership import Allocation, declare_given, declare_shares, with_given

_LAWS = dict.fromkeys(("dirichlet", "markov", "covariates"), declare_shares) | {
    "spatial": declare_field
}


class Declared(NamedTuple):
    """A mixture, and the names of the variables that it added to a model."""

    mixture: Mixture
    names: frozenset[str]


def declare(mixture: Mixture, marginalize: bool = False, weights: Any = None) -> pm.Model:
    """Add the mixture to the model in context, or to a new one, and return that model."""
    model = pm.Model.get_context(error_if_none=False)
    if model is None:
        model = pm.Model()
    if model.name or "y" in model.named_vars:
        raise DataError(
            "A mixture can join only an unnamed model that holds no other mixture and no variable "
            "named 'y'. Call the builder outside the `with` block to get a model of its own."
        )
    if weights is not None:
        mixture = with_given(mixture, weights, model)
    layout = replace(mixture.layout, marginalized=bool(marginalize))
    mixture, membership = replace(mixture, layout=layout), layout.membership
    before = set(model.named_vars)
    with model:
        model.add_coords(mixture.coords() | {LAYOUT_DIM: [layout.to_json()]})
        pm.Data(LAYOUT_VARIABLE, np.ones(1), dims=LAYOUT_DIM)
        if mixture.known is not None:
            shape = Allocation(mixture).shape
            declare_constant(
                "known_labels", mixture.known.T.reshape(shape), mixture.allocation_dims
            )

        components = MeasurementGraph(mixture).declare() + [
            variable
            for clusters in mixture.clusters
            for graph in family_graphs(clusters)
            for variable in graph.declare()
        ]
        law = _LAWS[membership](mixture) if weights is None else declare_given(mixture, weights)
        if not marginalize:
            law = [Allocation(mixture).declare("allocation", law, mixture.allocation_dims)]
        # As a constant, the data keeps its NaN: PyMC would turn a plain array's into variables.
        observed = pt.constant(mixture.data.values)
        Observations(mixture).declare("y", components + law, mixture.data.dims, observed=observed)
    model.kronmix = Declared(mixture, frozenset(model.named_vars) - before)
    return model


def declared_in(model: Any) -> Declared:
    """The mixture that a builder put into a model."""
    if not isinstance(model, pm.Model) or not hasattr(model, "kronmix"):
        raise DataError(
            "model does not come from a builder in km.models. A copy made by pm.do, pm.observe or "
            "Model.copy does not count, since its conditionals may differ: build the model again."
        )
    return model.kronmix
