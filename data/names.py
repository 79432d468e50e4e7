"""The names that modes and coordinates can have in a trace and in NetCDF."""

import re
from collections.abc import Collection, Hashable

from .layout import LAYOUT_DIM, LAYOUT_VARIABLE

# The dims of results, and `y`, which is the data's own name in a trace.
RESERVED = frozenset({"chain", "draw", "cluster", "component", "cell", "unit", "y", LAYOUT_DIM})
# Other names in a trace. A coordinate of the units may have one, but a mode may not.
TRACE_NAMES = frozenset(
    {"means", "weights", "allocation", "transition", "field", "anchor", "known_labels"}
    | {"spatial_strength", "field_scale", "deviant_share", LAYOUT_VARIABLE}
)
_BY_MODE = ("precision", "precision_rate", "ar_coefficient", "cov")


def trace_names(modes: Collection[Hashable]) -> frozenset[str]:
    """The names that a trace of data with these modes needs for itself."""
    return TRACE_NAMES | {f"{mode}_{stem}" for mode in modes for stem in _BY_MODE}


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
    return usable_name(name, [*taken, *TRACE_NAMES])


def usable_name(name: str, taken: Collection[Hashable]) -> str:
    """A column's name as that of a coordinate: `cluster` becomes `cluster_`."""
    name = re.sub(r"[/\x00-\x1f\x7f]|^\W", "_", name)[:80].strip() or "_"
    while name in taken or not is_usable_name(name):
        name += "_"
    return name
