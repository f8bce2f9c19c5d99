"""Replicas on disk. The checkpoint and the finished file both hold them, so that either can be added to."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from lindkit.errors import LindkitError
from lindkit.files.checkpoints.folder import Checkpoints, refuse_resume_without
from lindkit.files.checkpoints.signature import projection
from lindkit.files.disk import hdf5, interrupts
from lindkit.files.results.run import Result
from lindkit.files.states import read_state
from lindkit.files.writing import write_result
from lindkit.run.resuming.identity import model_signature, settings_signature, state_signature
from lindkit.sampling.replica import Draw, Replicas, Ticket
from lindkit.sampling.tally import Tally

# The settings that a replica's numbers depend on, and those that decide only which replicas are run.
_BINDING = ("stepper", "expm", "compress", "max_step", "breakpoints", "seed")
_GOAL = ("tol", "rank", "replicas", "max_rank", "memory_limit")
_ARRAYS = ("values", "log_weights", "ranks", "bias")
# Replicas that were pruned for a far looser `tol` are of no use once their bias is this part of the new one.
_MOST_BIAS = 0.25


def gather_to_file(
    gather: Callable[[Callable[[], None]], Result],
    replicas: Replicas,
    tally: Tally,
    output: Any,
    resume: bool,
) -> Result:
    """gather: runs the replicas, and calls its argument after each."""
    refuse_resume_without(output, resume)
    checkpoints = Checkpoints(output, "run", replicas.options.run.checkpoint_every)
    found = checkpoints.find(_signature(replicas), resume)
    goal = {name: replicas.options.described()[name] for name in _GOAL}

    def save() -> None:
        with checkpoints.saving() as file:
            write_result(file, tally.result(complete=False))
            _write_replicas(file, tally, goal)

    def after_each() -> None:
        if checkpoints.due:
            save()
        interrupts.check()

    with checkpoints, interrupts.watching():
        if found:
            _read_replicas(found, tally, goal)
        try:
            result = gather(after_each)
            checkpoints.write_output(result, lambda file: _write_replicas(file, tally, goal))
        except BaseException as error:
            if tally.draws:
                with interrupts.shielded(), suppress(LindkitError):
                    save()
                    error = checkpoints.explained(error, f"of {len(tally.draws)} replicas")
            raise error from error.__cause__
        checkpoints.remove()
    return result


def _signature(replicas: Replicas) -> dict[str, Any]:
    times, watched, settings = replicas.times, replicas.observables, settings_signature(replicas.options.run)
    return {
        "sampling": True,
        "direction": replicas.backward,
        **model_signature(replicas.model, times[0], times[-1]),
        "state": state_signature(replicas.input),
        "times": [len(times), projection(times)],
        "observables": [
            [str(name) for name in watched.names],
            [projection(O.ket if O.operator is None else O.operator) for O in watched.linear.values()],
        ],
        **{name: settings[name] for name in _BINDING},
    }


def _write_replicas(file: h5py.File, tally: Tally, goal: dict[str, Any]) -> None:
    group, draws = file.create_group("replicas"), tally.draws.values()
    hdf5.write_array(group, "tickets", np.array(list(tally.draws)))
    for name in _ARRAYS:
        hdf5.write_array(group, name, np.array([getattr(draw, name) for draw in draws]))
    hdf5.write_array(group, "work", np.array([list(draw.work.values()) for draw in draws]))
    hdf5.write_array(group, "pending", np.array(tally.pending, dtype=int).reshape(-1, len(Ticket._fields)))
    hdf5.write_json(group, "counters", list(next(iter(draws)).work))
    hdf5.write_json(group, "final", tally.final and tally.final[0])
    hdf5.write_json(group, "goal", goal)


def _read_replicas(path: Path, tally: Tally, goal: dict[str, Any]) -> None:
    with hdf5.opening(path) as file:
        group = file["replicas"]
        counters = hdf5.read_json(group, "counters")
        columns = [group[name][()] for name in ("tickets", *_ARRAYS, "work")]
        missing = tally.width - columns[1].shape[2]  # an earlier release did not watch the top levels
        columns[1] = np.pad(columns[1], [(0, 0), (0, 0), (0, missing)], constant_values=np.nan)
        for ticket, values, log_weights, ranks, bias, work in zip(*columns, strict=True):
            if goal["tol"] is None or bias <= _MOST_BIAS * goal["tol"]:
                counts = dict(zip(counters, work.tolist(), strict=True))
                tally.draws[Ticket(*ticket.tolist())] = Draw(values, log_weights, ranks, float(bias), counts)
        # Finishing the round that was stopped gives the numbers of an unbroken run.
        if hdf5.read_json(group, "goal") == goal:
            tally.pending = [Ticket(*ticket) for ticket in group["pending"][()].tolist()]
        if final := hdf5.read_json(group, "final"):
            tally.final = Ticket(*final), read_state(file["final"])
        tally.earlier_seconds = hdf5.read_json(file, "stats")["seconds"]
