"""The way down a ladder of widths, past the rungs that could get no weight beside the members in hand."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pyrebayes.arrays import Array
from pyrebayes.native import kernels
from pyrebayes.prior_classes.averaging import Entry, is_negligible
from pyrebayes.prior_classes.ladders import probes, rungs
from pyrebayes.prior_classes.members import HOPELESS, Member, free_masses
from pyrebayes.prior_classes.observations import Observations

#: The rungs that a descent strides at a time while its bumps are far too wide, and the gain a rung at which it looks
#: ahead to see if they are. Round figures.
_STRIDE, _STEEP = 3, 300.0
#: With no more rows than this, probing costs about as much as the rungs that it could spare. A round figure.
_FEW = 500
#: What a free mass gains by chance: 1/2, and more since probes are put where the rows happen to crowd. Tuned on sparse
#: effects with standard errors over six decades, where nothing is missed.
_CHANCE = 0.7


class Rivals:
    """The members that a ladder's will be averaged with."""

    def __init__(self, data: Observations, entries: Sequence[Entry]) -> None:
        self.data, self.entries = data, [entry for entry in entries if entry.member.settled]
        self._missed: dict[Member, float] = {}
        #: For the ladders with and without a null: the true prior's log-likelihood, once a member has come close to it.
        self._truth: dict[bool, float] = {}

    def beat(self, entry: Entry, others: Sequence[Entry] = (), **changes: Any) -> bool:
        """Whether it would get no weight beside these and the `others`, with such `changes` to its member."""
        supposed = entry._replace(member=dataclasses.replace(entry.member, **changes))
        return is_negligible([*self.entries, *others, supposed], self.data.total)

    def outfit(self, entry: Entry, *others: Entry) -> bool:
        """Whether it fits so badly that it would get no weight even if its parameters were free."""
        return self.beat(entry._replace(weight=1.0), others, score=entry.member.height + HOPELESS, size=0)

    def outclass(self, ladder: Sequence[Entry], weight: float) -> bool:
        """Whether a member of this weight would get none, with no bias and as many parameters as the ladder's last.

        With k parameters and no bias, held-out log-likelihood falls short of the true prior's by k / 2, give or take
        sqrt(k / 2). Twice that is allowed for. The true prior's is read from the best member and what it has `missed`.
        """
        best = max((entry.member for entry in [*self.entries, *ladder]), key=lambda each: each.score + each.size / 2)
        size, following = ladder[-1].member.size, ladder[-1]._replace(weight=weight)
        truth, short = best.score + best.size / 2, size / 2 - math.sqrt(2 * size)
        if not self.beat(following, ladder, score=truth - short):
            return False
        if following.has_null in self._truth:
            return self.beat(following, ladder, score=max(truth, self._truth[following.has_null]) - short)
        if best not in self._missed:
            self._missed[best] = missed(self.data, best)
        if self._missed[best] < HOPELESS:
            self._truth[following.has_null] = truth + self._missed[best]
        return self.beat(following, ladder, score=truth + self._missed[best] - short)


def missed(data: Observations, member: Member) -> float:
    """About how much likelier the rows are under the true prior than under the best in a member's class.

    The `probes` of one width join its components, and one constrained Newton step says what the masses could then
    gain. Each further mass that the step uses would gain by `_CHANCE`. The answer is for the width that gains most.
    """
    used, gains = member.masses > 0, [0.0]
    for centres, widths in probes(data):
        masses = np.append(member.masses[used], np.zeros(centres.size))
        information, slopes = np.zeros((masses.size, masses.size)), np.zeros(masses.size) - data.total
        columns = np.append(member.centres[used], centres), np.append(member.widths[used], widths)
        for (rows, at, ratios), _ in data.runs.tiles(*columns):
            roots = np.sqrt(data.counts[rows])
            ratios *= (roots / np.maximum(ratios @ masses[at], 1e-100))[:, None]
            information[at[:, None], at] += ratios.T @ ratios
            slopes[at] += roots @ ratios
        norms = np.sqrt(information.diagonal() + 1e-6)
        information, slopes, start = information / norms / norms[:, None], slopes / norms, masses * norms
        np.fill_diagonal(information, 1.0)
        step = kernels.bounded_step(information, slopes, start)
        further = np.count_nonzero(start + step > 1e-9) - 1 - member.size
        gains.append(float(step @ (slopes - information @ step / 2) - _CHANCE * further))
    return max(gains)


class WidthLadder(NamedTuple):
    """Mixtures of bumps of one width each, from the `widest` down to the narrowest that the rows can see."""

    widest: float
    label: str
    #: From a width to the centres and widths of the components.
    components: Callable[[float], tuple[Array, Array]]
    #: As in `free_masses`. With any, the first component is an atom at 0.
    null_rows: float = 0.0


def descend(data: Observations, ladder: WidthLadder, rivals: Rivals | None = None) -> list[Entry]:
    """A member for each width, until held-out likelihood has fallen far below its best.

    Against `rivals`, those that could get no weight are passed over. A bump is nearly a mixture of narrower ones, so if
    one width is far too wide, so are all above it.
    """
    widths = rungs(data.finest, ladder.widest)
    widths = widths[widths <= data.scale.widest * (1 + 1e-9)][::-1]
    # Bumps narrower than the noise can fit its accidents, so they weigh less.
    weights = 3 / len(widths) * np.minimum(widths / data.typical, 1) ** 2

    def fitted(rows: Observations, components: tuple[Array, Array]) -> Member:
        return free_masses(rows, ladder.label, *components, ladder.null_rows)

    @functools.cache
    def rung(at: int) -> Entry:
        rows = data if rivals is None else data.blurred(float(widths[at]))
        return Entry(weights[at], fitted(rows, ladder.components(float(widths[at]))), ladder.null_rows > 0)

    def is_steep(start: int, end: int) -> bool:
        return rung(end).member.score - rung(start).member.score > _STEEP * (end - start)

    def may_stride(rivals: Rivals, before: int, at: int) -> bool:
        if (ahead := at + _STRIDE) >= len(widths) or not (rivals.outfit(rung(at)) or is_steep(before, at)):
            return False
        further = ahead + _STRIDE < len(widths) and is_steep(at, ahead)
        return rivals.outfit(rung(ahead)) or (further and rivals.outfit(rung(ahead), rung(ahead + _STRIDE)))

    found, before, at = [rung(0)], 0, 0
    while at + 1 < len(widths):
        if found[-1].member.score < max(each.member.score for each in found) - HOPELESS and widths[at] < data.typical:
            break
        if rivals is not None and len(data.rows) > _FEW and rivals.outclass(found, weights[at + 1]):
            break
        before, at = at, at + (_STRIDE if rivals is not None and may_stride(rivals, before, at) else 1)
        found.append(rung(at))
    # An average needs each row's own score, so those that were fitted on fewer rows are fitted again or left out.
    whole = [entry for entry in found if entry.member.held_out.size == len(data.rows)]
    again = [e for e in found if e not in whole and rivals and not rivals.beat(e, found, score=e.member.score + 1)]
    return whole + [e._replace(member=fitted(data, (e.member.centres, e.member.widths))) for e in again]
