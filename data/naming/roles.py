"""What the name of a column or of a dim says of its role."""

import re
from collections.abc import Hashable

_TIME = (
    "occasion|time|timepoint|visit|wave|round|session|event|period|date|day|week|month|quarter|year"
)
_VARIABLES = (
    "variable|var|feature|measure|measurement|indicator|series|metric|parameter|param|paramcd"
    "|analyte|biomarker|marker|outcome|channel|item"
)


def is_time_name(name: Hashable) -> bool:
    """Whether a name is like `visit`, `TIME_PERIOD` or `redcap_event_name`."""
    return _has_word(name, _TIME)


def is_variables_name(name: Hashable) -> bool:
    """Whether a name is like `variable`, `features` or `Indicator Name`."""
    return _has_word(name, _VARIABLES) and not is_time_name(name)


def _has_word(name: Hashable, words: str) -> bool:
    return re.search(rf"(?<![a-z])(?:{words})s?(?![a-z])", str(name).lower()) is not None
