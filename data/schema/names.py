"""The names that modes and coordinates can have in a trace and in NetCDF."""

import re
from collections.abc import Collection, Hashable

from . import layout
from .layout import LAYOUT_DIM, LAYOUT_VARIABLE
from .structures import STRUCTURES
from .variables import MEANS, SMOOTHNESS, TAIL_DF

# The dims of results, and `y`, which is the data's own name in a trace.
RESERVED = frozenset({"chain", "draw", "cluster", "component", "cell", "unit", "y", LAYOUT_DIM})
# Other names in a trace. A coordinate of the units may have one, but a mode may not.
_OF_THE_MODEL = frozenset(
    {"weights", "allocation", "field", "anchor", "known_labels"}
    | {"spatial_strength", "field_scale", "deviant_share", LAYOUT_VARIABLE}
    | {layout.WEIGHT_COEFFICIENTS, layout.WEIGHT_TERM, layout.WEIGHT_DESIGN}
    | {layout.TRANSITION_TERM, layout.TRANSITION_DESIGN, layout.TRANSITION_STEP}
)
# These may also carry the deviant's prefix and a wave's number.
_OF_A_CLUSTER_SET = frozenset(
    {MEANS, SMOOTHNESS, TAIL_DF, "cluster", "component", "transition"}
    | {layout.TRANSITION_COEFFICIENTS}
)


def is_trace_name(name: str, modes: Collection[Hashable]) -> bool:
    """Whether a trace of data with these modes may need this name for itself."""
    variables = {variable for one in STRUCTURES.values() for variable in one.variables}
    stems = _OF_A_CLUSTER_SET | {variable.of(mode) for mode in modes for variable in variables}
    stems |= {f"{mode}_{v.own_axis.stem}" for mode in modes for v in variables if v.own_axis}
    plain = re.sub(r"_\d+$", "", name)
    return name in _OF_THE_MODEL or not stems.isdisjoint({plain, plain.removeprefix("deviant_")})


def default_modes(n_modes: int) -> tuple[str, ...]:
    """Names for the modes of an array that has none."""
    if n_modes == 2:
        return ("occasion", "variable")
    return (*(f"mode_{mode}" for mode in range(n_modes - 1)), "variable")


def is_usable_name(name: Hashable) -> bool:
    """Whether a dim or a coordinate can go by this name in a trace and in NetCDF."""
    return (
        isinstance(name, str)
        and name not in RESERVED
        and not name.endswith("_bis")
        and re.fullmatch(r"\w[^/\x00-\x1f\x7f]{0,99}(?<!\s)", name) is not None
    )


def mode_name(name: str, taken: Collection[Hashable] = ()) -> str:
    """A name from a file as that of a mode: `field` becomes `field_`."""
    name = usable_name(name, taken)
    return usable_name(f"{name}_", taken) if is_trace_name(name, taken) else name


def usable_name(name: str, taken: Collection[Hashable]) -> str:
    """A column's name as that of a coordinate: `cluster` becomes `cluster_`."""
    name = re.sub(r"[/\x00-\x1f\x7f]|^\W", "_", name)[:80].strip() or "_"
    while name in taken or not is_usable_name(name):
        name += "_"
    return name
