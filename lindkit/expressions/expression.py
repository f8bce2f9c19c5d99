"""A function of time as a tape, and the paths through its branches."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lindkit.expressions.rounding import errors_of
from lindkit.expressions.stand_in import Call, Path
from lindkit.expressions.tape import TIME, Tape, Values

# Beyond this many decisions in all paths together, as from a long loop, single calls cost less than more paths.
_MOST_DECISIONS = 2**14
_MOST_REPLAYED = 8  # paths; with more, a new record of the few that are needed costs less
# Array and scalar code may round differently, but by far less than this share of the peak.
_AGREEMENT = 1e-9
_ROUNDINGS = 4
_DOUBLE = float(np.finfo(float).eps)
_EVERYWHERE = slice(None)


class Route(NamedTuple):
    """Where some times go. Each place indexes the flattened times."""

    conditions: list[tuple[int, Any]]  # each node that decides, and the places that ask it
    paths: list[tuple[Path, Any]]  # each path, and the places that take it


class Expression:
    """A path is recorded when a time first takes it, so the function is never led where it would not go.

    Its values are NaN wherever the record cannot vouch for them. A call of the function itself then has to decide.
    """

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function = function
        self.tape = Tape()
        # By the outcomes so far: the next condition's node, or the path that they make.
        self._next: dict[tuple[bool, ...], int | Path] = {}
        self._paths: list[Path] = []
        self._decisions = 0
        #: The relative spacing of the coarsest numbers among its nodes so far.
        self.rounding = _DOUBLE

    def is_current(self) -> bool:
        """Whether the function still does, on each path so far, just what was recorded."""
        if len(self._paths) > _MOST_REPLAYED:
            return False
        for path in self._paths:
            replay = Call(self.tape, dict(path.decisions).__getitem__)
            if path.result is None or replay.path(self._function) != path:
                return False
        return True

    def at(self, times: np.ndarray) -> np.ndarray:
        return self._in_batches(times, lambda values, route: values)

    def errors(self, times: np.ndarray) -> np.ndarray:
        """A bound on the rounding of `at`."""
        return np.abs(self._in_batches(times, lambda values, route: errors_of(self.tape, values)))

    def _in_batches(self, times: np.ndarray, by_node: Callable[[Values, Route], list[Any]]) -> np.ndarray:
        found, flat, done = [], times.ravel(), 0
        with np.errstate(all="ignore"):
            while done < flat.size or not found:
                values = [flat[done : done + self.tape.batch]]
                route = self.follow(values)
                found.append(gathered(by_node(values, route), values, route, self.tape))
                done += len(found[-1])
        return (found[0] if len(found) == 1 else np.concatenate(found)).reshape(times.shape)

    def follow(self, values: Values) -> Route:
        """Given only the times, record what they need, and add the values of all nodes."""
        self.tape.complete(values)
        route = Route([], [])
        pending: list[tuple[tuple[bool, ...], Any]] = [((), _EVERYWHERE)] if values[TIME].size else []
        while pending:
            outcomes, places = pending.pop()
            if outcomes not in self._next:
                self._record(outcomes, values, np.arange(values[TIME].size)[places])
            step = self._next[outcomes]
            if isinstance(step, Path):
                route.paths.append((step, places))
                continue
            route.conditions.append((step, places))
            holds = values[step].ravel()[places].astype(bool)
            for outcome in (False, True):
                if (chosen := np.flatnonzero(holds == outcome)).size:
                    pending.append(
                        ((*outcomes, outcome), chosen if places is _EVERYWHERE else places[chosen])
                    )
        return route

    def _record(self, outcomes: tuple[bool, ...], values: Values, places: np.ndarray) -> None:
        def decide(condition: int) -> bool:
            self.tape.complete(values)
            return bool(values[condition].flat[places[len(places) // 2]])

        path = Path((), None)
        if self._decisions < _MOST_DECISIONS:
            path = Call(self.tape, decide).path(self._function)
            self.tape.complete(values)
            for kind in {each.dtype for each in values if isinstance(each, np.ndarray)}:
                self.rounding = max(self.rounding, float(np.finfo(kind).eps) if kind.kind in "fc" else 0.0)
        self._decisions += len(path.decisions)
        known = tuple((self._next[outcomes[:k]], outcome) for k, outcome in enumerate(outcomes))
        if path.decisions[: len(known)] != known:  # it depends on more than the time
            path = Path((), None)
        for condition, outcome in path.decisions[len(known) :]:
            places = places[values[condition].ravel()[places] == outcome]
            self._next[outcomes], outcomes = condition, (*outcomes, outcome)
        if path.result is not None and not self._agrees(path, values, places):
            path = Path(path.decisions, None)
        self._next[outcomes] = path
        self._paths.append(path)

    def _agrees(self, path: Path, values: Values, places: np.ndarray) -> bool:
        """A function that asks for the type of its argument may do something else with the stand-in."""
        route = Route([], [(path, places)])
        recorded = gathered(values, values, route, self.tape)[places]
        sizes = np.where(np.isfinite(recorded), np.abs(recorded), -1.0)
        peak, count = int(sizes.argmax()), len(places)
        for i in {peak, count // 3, count * 5 // 7}:
            if sizes[i] < 0:
                continue
            try:
                miss = abs(
                    complex(self._function(float(values[TIME].flat[places[i]]))) - complex(recorded[i])
                )
            except Exception:  # whoever then calls it with that time reports the fault
                return False
            if not miss <= _AGREEMENT * float(sizes[peak]):
                error = gathered(errors_of(self.tape, values), values, route, self.tape)[places[i]]
                if not miss <= _ROUNDINGS * error:
                    return False
        return True


def gathered(by_node: list[Any], values: Values, route: Route, tape: Tape) -> np.ndarray:
    """For each time, flat, the entry of its path's result among `by_node`, in which None stands for zero."""
    entries = [np.nan if path.result is None else by_node[path.result] for path, _ in route.paths]
    entries = [0.0 if each is None else each for each in entries]
    found = np.empty(values[TIME].size, complex if any(map(np.iscomplexobj, entries)) else float)
    for entry, (path, places) in zip(entries, route.paths, strict=True):
        found[places] = entry.ravel()[places] if isinstance(entry, np.ndarray) else entry
        for node in path.partials:
            if not np.isfinite(value := values[node].ravel()[places]).all():
                # An overflow is no fault, as in the tail of 1 / (1 + 2 ** t).
                has_zero = sum(np.equal(values[i], 0) for i in tape.nodes[node].operands)
                is_undefined = np.isnan(value) | (np.isinf(value) & (has_zero.ravel()[places] > 0))
                found[places] = np.where(is_undefined, np.nan, found[places])
    return found
