"""The part of a proposal that sets a group's patterned correlations, ahead of its other factors."""

import math

import numpy as np

from ...kernels.runtime.compiled import bind, bind_leading
from ...kernels.unknown_k.fit import improve, restart
from ...kernels.unknown_k.group import Group, Mode, centre, gather
from ...kernels.unknown_k.patterns import DRAW, FIT, TAKE, weigh_patterns
from ..gibbs.components import Components
from ..gibbs.forms import PatternSampler


class PatternProposal:
    """The patterns among the modes that `group` proposes. Their fit never sees their own state."""

    def __init__(
        self,
        own: Components,
        group: Group,
        modes: tuple[Mode, ...],
        scratch: tuple[np.ndarray, np.ndarray],
    ) -> None:
        samplers = [one for one in own.modes if isinstance(one, PatternSampler)]
        self._held = [one for one in samplers if one.mode not in group.order]
        self._free = [one for one in samplers if one.mode in group.order]
        self._old = [one.state.values.copy() for one in self._free]
        self._assemble = {one.mode: one.bind_assemble() for one in samplers}
        if not self._free:
            return
        self._centre = bind(centre, group.members, group.prior, group.normals.means)
        self._restart = bind(restart, group, modes, scratch[1])
        self._improve = bind(improve, group, modes, *scratch, False)
        self._gather = bind_leading(gather, group, 0)
        self._weigh = []
        for one, old in zip(self._free, self._old, strict=True):
            given = (
                one.state,
                own.normals,
                own.mode_scatter,
                (old, one.state.evidence.point.copy()),
            )
            self._weigh.append(bind_leading(weigh_patterns, own.stream.handle, *given, FIT))

    def condition(self, current: Components, rows: np.ndarray) -> None:
        """Take in the chain's patterns, of which the group holds the given rows."""
        for one in self._held:
            one.state.values[0] = _values(current, one.mode)[0]
            self._assemble[one.mode]()
        for one, old in zip(self._free, self._old, strict=True):
            taken = [0] if one.factor.shared else rows[: len(old)]
            old[: len(taken)] = _values(current, one.mode)[taken]
            # The shared factors are assembled next, from whatever the last attempt left.
            one.reset_own()
            self._assemble[one.mode]()

    def fit(self) -> bool:
        """Fit the patterns to an enrolled group. False if one is singular."""
        if not self._free:
            return True
        for one in self._free:
            one.reset_own()
            self._assemble[one.mode]()
        self._centre()
        return self._restart() and math.isfinite(self._round(FIT))

    def weigh(self, draw: bool) -> float:
        """Draw the patterns, or take the chain's. Returns log(prior / proposal), or NaN."""
        if not self._free:
            return 0.0
        return self._round(DRAW if draw else TAKE) if self.fit() else math.nan

    def adopt(self, current: Components) -> None:
        """Give the chain the proposed patterns that all clusters share."""
        for one in self._free:
            if one.factor.shared:
                _values(current, one.mode)[0] = one.state.values[0]

    def _round(self, action: int) -> float:
        result = 0.0 if self._improve() else math.nan
        for one, weigh in zip(self._free, self._weigh, strict=True):
            self._gather(one.mode)
            result += weigh(action)
        return result


def _values(components: Components, mode: int) -> np.ndarray:
    sampler = components.modes[mode]
    assert isinstance(sampler, PatternSampler)
    return sampler.state.values
