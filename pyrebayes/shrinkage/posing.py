"""From `shrink`'s arguments to checked rows: the covariates to try, and counts or raw observations for estimates."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from pyrebayes.arrays import Numbers
from pyrebayes.engine import Estimate
from pyrebayes.engine.reading import indexed
from pyrebayes.engine.widening import widened
from pyrebayes.inputs.options import Options
from pyrebayes.inputs.sample import Sample
from pyrebayes.native.threads import serial_blas
from pyrebayes.priors.covariates import Covariate
from pyrebayes.priors.trends import Trends
from pyrebayes.shrinkage import fitting, holding_out
from pyrebayes.shrinkage.groups import GroupMean, RawGroups
from pyrebayes.shrinkage.rates import Events, Successes
from pyrebayes.shrinkage.search import Choices
from pyrebayes.streams.covariates import described, encoded

_HOLDS = {"trials": "successes", "exposure": "counts", "by": "raw observations"}


def with_covariates(
    request: Choices, of: str, table: Mapping[str, Any], options: Options, na_rm: bool
) -> tuple[Choices, dict[str, Numbers]]:
    """The request, which also tries the log of the column `of`, and the covariates' columns."""
    implied, named = Covariate(f"log {of}", of=of), described(table)
    if implied.name in table:
        raise ValueError(f"covariates has the name {implied.name!r}, which is always tried; leave it out or rename it")
    for name in request.keep:
        if name not in (names := [implied.name, *table]):
            raise ValueError(f"keep must name covariates, which are {', '.join(map(repr, names))}, not {name!r:.60}")
        if name == implied.name and not request.follow_se:
            raise ValueError(f"keep names {name!r}, which follow_se=False leaves out; drop one of them")
        if not isinstance(options.prior, str):
            raise ValueError("a given prior is used as it is, so it cannot go with keep")
    columns = {each.column: encoded(each, table[each.name], na_rm) for each in named}
    return request._replace(tried=Trends((implied, *named))), columns


@serial_blas
def from_raw(
    values: Numbers,
    raw: Mapping[str, Numbers],
    others: Mapping[str, Any],
    table: Mapping[str, Any],
    weights: Numbers,
    request: Choices,
    options: Options,
) -> Estimate:
    """`raw` has whichever of trials, exposure and by were given, and `others` the arguments that are for estimates."""
    (kind, known), *rest = raw.items()
    clashes = [name for name, _ in rest] + [name for name, value in others.items() if value is not None]
    clashes += ['errors="shared"'] * (request.errors == "shared") + ['prior="npmle"'] * options.npmle
    for clash in clashes + ["weights"] * (kind == "by" and weights is not None):
        advice = "; sum the counts in each group first" if clash == "by" else ""
        raise ValueError(f"{kind} says that the first argument is {_HOLDS[kind]}, so it cannot go with {clash}{advice}")
    request = request._replace(errors="independent")
    if kind != "by":
        family = (Successes if kind == "trials" else Events)(bool(request.nulls))
        request, columns = with_covariates(request, kind, table, options, options.na_rm)
        columns |= {"estimate": values, kind: known}
        source = indexed(request.tried.schema(family), columns, weights, options.na_rm)
        return widened(fitting.estimate(family, source, request, options), options)
    groups = RawGroups(values, known, table, options.na_rm)
    request, columns = with_covariates(request, "size", groups.table, options, options.na_rm)

    def source_for(family: GroupMean) -> Sample:
        return Sample(request.tried.schema(family), family.of_groups(groups) | columns, na_rm=options.na_rm)

    return holding_out.estimate(groups, source_for, request, options)
