"""What a summary says of its oscillators' top levels."""

import itertools
import warnings
from collections.abc import Iterable
from typing import Any

from lindkit.cli.terminal import say

_FAR_ABOVE = 10  # times `tol`
_MOST_SHOWN = 4


def reported(problem: Any, result: Any, where: str = "") -> list[tuple[str, str]]:
    """The summary's row, if there are oscillators. It warns of each that needs more levels."""
    from lindkit.problems.cutoffs import is_cut_off

    tol, found = result.settings["tol"] or result.error_estimate, _populations(problem, result)
    too_low = (
        (population, site)
        for population, site in found
        if population > _FAR_ABOVE * tol and is_cut_off(problem.model, problem.initial, site.position)
    )
    for population, site in itertools.islice(too_low, _MOST_SHOWN):
        say(
            f"warning: the cutoff of {site.name} is too low{where}: its top level holds up to {population:.2g} "
            f"of the population, for tol = {tol:g}. Raise {site.setting} from {site.levels}",
            err=True,
        )
    cells = ", ".join(f"{population:.2g} in {site.name}" for population, site in found[:_MOST_SHOWN])
    return [("top level", cells + where)] if found else []


def reported_for_sweep(
    problem: Any, results: Iterable[Any], points: list[dict[str, Any]]
) -> list[tuple[str, str]]:
    """The same at the worst point. Sites can differ between points, so that one's problem is built again."""
    from lindkit.files.points import label

    worst, most = None, -1.0
    for result, point in zip(results, points, strict=True):
        if not result or "top_level_populations" not in result.stats:
            continue
        if result.final.dims != tuple(problem.model.dims):
            problem = _at(problem, point)
        if (found := _populations(problem, result)) and found[0][0] > most:
            worst, most = (result, point), found[0][0]
    return reported(_at(problem, worst[1]), worst[0], f" at {label(worst[1])}") if worst else []


def _at(problem: Any, point: dict[str, Any]) -> Any:
    with warnings.catch_warnings(action="ignore"):  # the sweep has given them
        return problem.source.build(point)


def _populations(problem: Any, result: Any) -> list[tuple[float, Any]]:
    """Largest first. An adjoint has none, and nor has a result of an earlier release."""
    found = result.stats.get("top_level_populations")
    return sorted(
        ((found[site.position], site) for site in problem.oscillators if found), key=lambda pair: -pair[0]
    )
