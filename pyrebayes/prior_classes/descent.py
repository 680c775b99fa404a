"""The way down a ladder of widths, past the rungs that could get no weight beside the members in hand."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pyrebayes.prior_classes.averaging import Entry, is_negligible
from pyrebayes.prior_classes.ladders import probes, rungs
from pyrebayes.prior_classes.members import HOPELESS, Member
from pyrebayes.prior_classes.observations import Observations

#: The rungs that a descent strides at a time while its bumps are far too wide, and the gain a rung at which it looks
#: ahead to see if they are. Round figures.
_STRIDE, _STEEP = 3, 300.0
#: What one more parameter costs in held-out log-likelihood, which is 1, and in an average's weights besides.
_CHARGE = 1.4


class Rivals:
    """The members that a ladder's will be averaged with."""

    def __init__(self, data: Observations, entries: Sequence[Entry]) -> None:
        self.data, self.entries = data, [entry for entry in entries if entry.member.settled]
        self._missed: dict[Member, float] = {}

    def _beat(self, entry: Entry, others: Sequence[Entry] = (), **changes: Any) -> bool:
        supposed = entry._replace(member=dataclasses.replace(entry.member, **changes))
        return is_negligible([*self.entries, *others, supposed], self.data.total)

    def outfit(self, entry: Entry, *others: Entry) -> bool:
        """Whether it fits so badly that it would get no weight even if its parameters were free."""
        return self._beat(entry._replace(weight=1.0), others, score=entry.member.height + HOPELESS, size=0)

    def outclass(self, ladder: Sequence[Entry], weight: float) -> bool:
        """Whether a member of this weight would get none, with no bias and as many parameters as the ladder's last.

        With k parameters and no bias, held-out log-likelihood falls short of the true prior's by k / 2, give or take
        sqrt(k / 2). Twice that is allowed for. The true prior's is read from the best member and what it has `missed`.
        """
        best = max((entry.member for entry in [*self.entries, *ladder]), key=lambda each: each.score + each.size / 2)
        size, following = ladder[-1].member.size, ladder[-1]._replace(weight=weight)
        score = best.score + (best.size - size) / 2 + math.sqrt(2 * size)
        if not self._beat(following, ladder, score=score):
            return False
        if best not in self._missed:
            self._missed[best] = missed(self.data, best)
        return self._beat(following, ladder, score=score + self._missed[best])


def missed(data: Observations, member: Member) -> float:
    """About the most that `probes` of any one width could add to a member's held-out log-likelihood.

    Each probe has Rao's score statistic z for taking some mass, while each of the member's own masses may change by
    about its size. It would add about z**2 / 2, less a `_CHARGE`. Neighbours would add the same thing, so only the
    peaks of z count.
    """
    (centres, widths), used = probes(data), member.masses > 0
    columns = np.append(member.centres[used], centres), np.append(member.widths[used], widths)
    masses, count, size = np.append(member.masses[used], 0 * centres), int(used.sum()), columns[0].size
    products, (sums, squares) = np.zeros((count, size)), np.zeros((2, size))
    for (rows, near, ratios), _ in data.runs.tiles(*columns):
        ratios /= np.maximum(ratios @ masses[near], 1e-100)[:, None]
        own, counts = near[masses[near] > 0], data.counts[rows]
        products[own[:, None], near] += (ratios[:, : own.size].T * counts) @ ratios
        sums[near] += counts @ ratios
        squares[near] += counts @ np.square(ratios, out=ratios)
    # A bump's slope is its ratio less 1, and the member's own are measured by their masses.
    scores, own_masses = sums - data.total, masses[:count]
    products = own_masses[:, None] * (products - sums - scores[:count, None])
    links, squares = products[:, count:], (squares - sums - scores)[count:]
    through = np.linalg.solve(products[:, :count] * own_masses + np.eye(count), links)
    scores = np.maximum(scores[count:] - scores[:count] * own_masses @ through, 0)
    gains = (
        scores**2 / (2 * np.maximum(squares - (links * through).sum(axis=0), 1e-9 * (squares + data.total))) - _CHARGE
    )
    is_peak = gains > np.maximum(np.maximum(np.roll(gains, 1), np.roll(gains, -1)), 0)
    return float(np.bincount(np.unique(widths, return_inverse=True)[1], np.where(is_peak, gains, 0.0)).max(initial=0.0))


class Ladder(NamedTuple):
    """Mixtures of bumps of one width each, from the `widest` down to the narrowest that the rows can see."""

    widest: float
    member: Callable[[float], Member]
    has_null: bool = False


def descend(data: Observations, ladder: Ladder, rivals: Rivals | None = None) -> list[Entry]:
    """A member for each width, until held-out likelihood has fallen far below its best.

    Against `rivals`, those that could get no weight are passed over. A bump is nearly a mixture of narrower ones, so if
    one width is far too wide, so are all above it.
    """
    widths = rungs(data.finest, ladder.widest)
    widths = widths[widths <= data.scale.widest * (1 + 1e-9)][::-1]
    # Bumps narrower than the noise can fit its accidents, so they weigh less.
    weights = 3 / len(widths) * np.minimum(widths / data.typical, 1) ** 2

    @functools.cache
    def rung(at: int) -> Entry:
        return Entry(weights[at], ladder.member(float(widths[at])), ladder.has_null)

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
        if rivals is not None and rivals.outclass(found, weights[at + 1]):
            break
        before, at = at, at + (_STRIDE if rivals is not None and may_stride(rivals, before, at) else 1)
        found.append(rung(at))
    return found
