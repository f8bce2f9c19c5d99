"""Making fitted parts as few and as low in degree as their budgets allow, without calling a function again."""

import numpy as np

from lindkit.equation.scan.fitting import DEGREE, FROM_SERIES, NODES, NOISE, TO_SERIES, Fitter, Parts
from lindkit.equation.table import basis
from lindkit.model.precision import DOUBLE

# Doubling the length adds about a third to the degree, so two parts that need more together are not tried.
_MOST_DEGREES = 3 * DEGREE // 2


def trimmed(parts: Parts, fitter: Fitter) -> tuple[Parts, np.ndarray]:
    """Without the highest terms that do not matter, and the degrees that are left."""
    lengths, sizes = parts.stops - parts.starts, fitter.scales @ np.abs(parts.series)
    # The noise was measured as the sum of DEGREE terms, and no single one is a quarter of that.
    sizes[sizes <= parts.noise[:, None] / 4] = 0
    tails = sizes[:, :0:-1].cumsum(axis=1) * lengths[:, None]
    is_dropped = tails <= (fitter.budgets(lengths) * ~parts.is_exact)[:, None]
    degrees = tails.shape[1] - is_dropped.sum(axis=1)
    series = parts.series * (np.arange(sizes.shape[1]) <= degrees[:, None])[:, None]
    errors = parts.errors + (tails * is_dropped).max(axis=1, initial=0)
    return parts._replace(series=series, errors=errors), degrees


def joined(parts: Parts, corners: np.ndarray, fitter: Fitter) -> Parts:
    """Halving leaves a cascade of short parts round each corner. Neighbours merge, except at known `corners`."""
    may_join = ~np.isin(parts.starts, corners)  # with the part before
    may_join[0] = False
    untried = may_join.copy()
    while untried.any():
        degrees = trimmed(parts, fitter)[1]
        untried[1:] &= degrees[1:] + degrees[:-1] <= _MOST_DEGREES
        if not (rights := np.flatnonzero(untried)).size:
            break
        # Every other one of each run, so that no part is in two pairs.
        run_starts = np.maximum.accumulate(np.where(np.diff(rights, prepend=-1) > 1, rights, 0))
        rights = rights[(rights - run_starts) % 2 == 0]
        untried[rights] = False
        wholes = _wholes(parts.taken(rights - 1), parts.taken(rights), fitter)
        # A fit may have used two budgets, and one more is for the join.
        good = wholes.errors <= 3 * fitter.budgets(wholes.stops - wholes.starts)
        rights, kept = rights[good], np.ones(len(untried), dtype=bool)
        for column, whole in zip(parts, wholes, strict=True):
            column[rights - 1] = whole[good]
        beside = np.append(rights - 1, rights[rights + 1 < len(kept)] + 1)
        untried[beside], kept[rights] = may_join[beside], False
        parts, may_join, untried = parts.taken(kept), may_join[kept], untried[kept]
    return parts


def _wholes(left: Parts, right: Parts, fitter: Fitter) -> Parts:
    """One fit for each pair, judged at the nodes of both its parts, however short one of them is."""
    lengths, scales = right.stops - left.starts, fitter.scales
    share, x = ((left.stops - left.starts) / lengths)[:, None], (1 + NODES) / 2
    on_left = x <= share
    rest = ((right.stops - right.starts) / lengths)[:, None]
    T = basis(np.where(on_left, x / share, 1 - (1 - x) / rest).clip(0, 1) * 2 - 1, DEGREE).swapaxes(0, 1)
    values = np.where(on_left[:, None], left.series @ T, right.series @ T)
    middles = values[:, :, DEGREE, None]
    series = (values - middles) @ TO_SERIES[:, : DEGREE + 1]
    series[:, :, :1] += middles
    errors, noise = left.errors + right.errors, np.maximum(left.noise, right.noise)
    for part, places in ((left, share * x), (right, share + rest * x)):
        off = series @ basis(2 * places - 1, DEGREE).swapaxes(0, 1) - part.series @ FROM_SERIES
        rounding = NOISE * DOUBLE * np.abs(part.series).sum(axis=2)
        excess = (np.abs(off).max(axis=2) - rounding) @ scales - part.noise
        errors += np.maximum(excess, 0) * (part.stops - part.starts)
    return Parts(left.starts, right.stops, series, errors, noise, np.zeros(len(lengths), dtype=bool))
