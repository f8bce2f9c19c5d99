"""The replicas so far, as a `Result` and in a file."""

import math
import time
from collections import Counter
from dataclasses import asdict
from typing import Any

import numpy as np

from lindkit.files.results.run import Result
from lindkit.machine.work import Work
from lindkit.model.precision import DOUBLE
from lindkit.sampling.estimation import Estimate, estimated, norm_from_below, top_populations
from lindkit.sampling.replica import Draw, Replicas, Ticket
from lindkit.states.base import State
from lindkit.states.factored import around_factor
from lindkit.states.top_levels import stats_of


class Tally:
    def __init__(self, replicas: Replicas, source: Any) -> None:
        self._replicas, self._source = replicas, source
        self._components = replicas.options.components()
        self._norms = np.array([norm_from_below(O) for O in replicas.observables.linear.values()])
        self.width = replicas.observables.width
        self.draws: dict[Ticket, Draw] = {}
        self.pending: list[Ticket] = []  # of the present round
        self.final: tuple[Ticket, State] | None = None
        self.began = time.perf_counter()
        self.earlier_seconds = 0.0  # before a resume

    def add(self, ticket: Ticket, draw: Draw, final: State | None) -> None:
        if final is not None and (self.final is None or ticket >= self.final[0]):
            self.final = ticket, final
        self.draws[ticket] = draw
        self.pending.remove(ticket)

    def estimate(self) -> Estimate | None:
        return estimated(self.draws, self._components[0].order, self._norms) if self.final else None

    def result(self, complete: bool) -> Result:
        """It has no times until there are enough replicas to say how wrong its values may be."""
        estimate, replicas = self.estimate(), self._replicas
        order, size = slice(None, None, -1 if replicas.backward else 1), replicas.input.size
        expect, standard_error, ranks = {}, {}, np.empty(0, dtype=int)
        if estimate:
            ranks = np.max([self.draws[ticket].ranks for ticket in estimate.fine], axis=0)[order].copy()
            start, values = replicas.input, estimate.values[order]
            # Twice the bound, which holds only with a probability.
            expect = replicas.observables.series(
                values, size, start.is_hermitian, start.is_positive, 2 * estimate.error + DOUBLE
            )
            standard_error = dict(
                zip(expect, size.times(estimate.standard_error[order].T.copy()), strict=True)
            )
        nothing = around_factor(np.zeros((replicas.model.dimension, 1)), replicas.input.dims)
        return Result(
            times=replicas.times[: len(ranks)].copy(),
            expect=expect,
            standard_error=standard_error,
            final=self.final[1] if self.final else nothing,
            states=[],
            ranks=ranks,
            error_estimate=estimate.error if estimate else math.inf,
            stats={**self._stats(), **(self._findings(estimate, complete) if estimate else {})},
            direction="adjoint" if replicas.backward else "forward",
            complete=complete,
            settings=replicas.options.described(),
            source=self._source,
        )

    def _stats(self) -> dict[str, Any]:
        kinds, times = ("stepper", "expm", "compress"), self._replicas.times
        names = {kind: each.name for kind, each in zip(kinds, self._components, strict=True)}
        work = Counter(asdict(Work()))
        for draw in self.draws.values():
            work.update(draw.work)
        return {
            **names,
            "stages": [{"t": float(times[-1 if self._replicas.backward else 0]), **names}],
            **work,
            "seconds": self.earlier_seconds + time.perf_counter() - self.began,
        }

    def _findings(self, estimate: Estimate, complete: bool) -> dict[str, Any]:
        options = self._replicas.options
        stats: dict[str, Any] = {
            "replicas": len(estimate.fine),
            "coarse_replicas": len(estimate.coarse),
            "rank": estimate.fine[-1].rank,
            "replica_steps": int(self._replicas.grid.count(estimate.level)),
            "step_error": estimate.step_error,
            "bias": estimate.lost,
        }
        if (top := top_populations(self.draws, estimate.fine, len(self._norms))) is not None:
            stats |= stats_of(top)
        if complete and options.tol and estimate.error > options.tol:
            cause = "as it is near the limit of rounding"
            if self.pending:
                cause = f"within time_limit = {options.time_limit:g}"
            elif options.replicas:
                cause = f"with replicas = {options.replicas}"
            stats["warning"] = (
                f"tol = {options.tol:g} was not met {cause}: the error may be {estimate.error:.2g}"
            )
        return stats
