"""Three ways to choose steps and to share out the tolerance."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lindkit.equation.view import Equation
from lindkit.errors import SolverError
from lindkit.plugin.outputs import Outputs
from lindkit.run.course import Course, end_of_step
from lindkit.run.settings import Settings
from lindkit.run.stepping import unseen
from lindkit.run.stepping.path import Path
from lindkit.run.stepping.steps import EPSILON, Allowance, Node, Stepping, Taken

# Of `tol`, what is kept for reaching the outputs between steps.
_OUTPUTS_SHARE = 0.1
_MARGIN = 0.01  # where there are none
_EXPM_SHARE = 0.02
_AIM = 0.85  # the part of its allowance that a step with its own estimate is sized to use
# Truncation shows in the difference of the steps too. This many times its size is left for it and the scheme.
_NOISE_ROOM = 2.4
_FIRST_RADIANS = 10.0  # of the fastest frequency, in a first step that is compared with two
# A step may overdraw its budget by this part, while later ones keep this much of their even share.
_MOST_CREDIT, _KEPT_FOR_LATER = 0.4, 0.7
# After this many steps their number is foreseen, and a run ends at once if it would pass its limit this many times.
_STEPS_TO_FORESEE, _FAR_TOO_MANY = 5000, 20
_GROWTH = 5.0  # of a step with its own estimate, at most
_GOLDEN = (5**0.5 - 1) / 2


@dataclass
class Account:
    """What step control carries from one step to the next, in plain numbers for a checkpoint."""

    h: float | None = None  # the next step to try
    spent: float = 0.0  # the error so far
    dropped: float = 0.0
    capped: float = 0.0
    worst_trace_defect: float = 0.0


class Accepted(NamedTuple):
    """A step that is kept."""

    nodes: list[Node]  # from its start to its end: two, or three
    path: Path | None = None  # where outputs may be interpolated
    outputs: Sequence[Outputs] = ()  # what the stepper supplied, for each part


# From the time before which they lie and the error that they may have, the outputs for a stepper to supply.
Offer = Callable[[float, float], Outputs]


def check_progress(
    count: int, t: float, course: Course, settings: Settings, name: str, equation: Equation
) -> None:
    """Give up after `count` steps if they are too many, or are on course to be far too many."""
    limit = settings.max_steps
    if count < min(_STEPS_TO_FORESEE, limit):
        return
    projected = count / max(1 - course.share(t, 0)[1], 1e-300)
    if count >= limit or projected > _FAR_TOO_MANY * limit:
        raise SolverError(
            f"{name} failed at t = {equation.model_time(t):.6g}: "
            f"tol = {settings.tol:g} needs more than max_steps = {limit} steps (about {projected:.1g}). "
            "Loosen tol, take a stepper of higher order or, for stiff decay, liouville; or raise max_steps"
        )


class Controller(ABC):
    def __init__(
        self, stepping: Stepping, course: Course, settings: Settings, account: Account, tol: float
    ) -> None:
        self._stepping, self._course, self._settings, self._account = stepping, course, settings, account
        self._work = stepping.context.work
        self._reserve = (_OUTPUTS_SHARE if course.has_inner_outputs else _MARGIN) * settings.tol
        self._pot = tol - self._reserve
        self._allowance = Allowance(0, 0, 0)  # of the last step, for side steps within it
        self.offer: Offer | None = None

    @abstractmethod
    def advance(self, node: Node, stop: float) -> Accepted:
        """One step from `node` towards `stop`."""

    def side_step(self, node: Node, end: float) -> tuple[Node, float]:
        """The state at a time inside the last step, and the error that reaching it adds."""
        try:
            taken = self._stepping.step(node, end, self._allowance)
        except FloatingPointError as error:
            raise self._failure(node.t, f"{error}; use more steps") from error
        return taken.node, taken.loss

    def room_for_outputs(self, length: float) -> float | None:
        """The error that an output in the last `length` of time may add. Side steps are held to half of it."""
        room = max(self._pot - self._account.spent, 0) + self._reserve
        factor = min(1.0, room / 2 / length / sum(self._allowance))
        self._allowance = Allowance(*(factor * rate for rate in self._allowance))
        return room

    def _book(self, taken: Taken) -> None:
        account = self._account
        account.spent += taken.loss
        account.dropped += taken.ledger.dropped
        account.capped += self._stepping.loss_factor * taken.ledger.capped
        account.worst_trace_defect = max(account.worst_trace_defect, taken.trace_defect)
        self._work.steps += 1

    def _failure(self, t: float, reason: str) -> SolverError:
        t = self._stepping.context.equation.model_time(t)
        return SolverError(f"{self._stepping.stepper.name} failed at t = {t:.6g}: {reason}")


class FixedGrid(Controller):
    """The paper's uniform grid, split only at breakpoints."""

    def advance(self, node: Node, stop: float) -> Accepted:
        course, steps = self._course, self._settings.steps or 1
        self._account.h = h = course.duration / steps
        end = course.start + (math.floor((node.t - course.start) / h + 1e-6) + 1) * h
        end = course.output_near(end, 1e-9 * h)
        rate = self._pot / course.duration
        self._allowance = Allowance(0.01 * rate, 0.9 * rate, _EXPM_SHARE * rate)
        try:
            taken = self._stepping.step(node, stop if end > stop - 1e-6 * h else end, self._allowance)
        except FloatingPointError as error:
            raise self._failure(node.t, f"{error}; use more steps, or leave `steps` out") from error
        self._book(taken)
        return Accepted([node, taken.node])

    def room_for_outputs(self, length: float) -> None:
        """With no estimate of the steps' error there is none to interpolate within."""


class Adaptive(Controller):
    """Keeps the sum of the local errors within `tol`. The flow contracts the norm, so they at most add up."""

    @abstractmethod
    def _first_step(self) -> float: ...

    @abstractmethod
    def _try(self, node: Node, end: float, budget: float) -> tuple[Accepted | None, float]:
        """The step if it is good, and the length to try next."""

    def _longest(self, node: Node, h: float) -> float:
        start, stop, degree = self._course.stretch_at(node.t)
        # An estimate sees a coefficient only at the scheme's nodes, so these must be as many as its degree.
        resolved = (stop - start) * self._degree_seen() / degree if degree else math.inf
        return min(h, resolved, self._settings.max_step or math.inf)

    def _degree_seen(self) -> float:
        return self._stepping.stepper.order

    def _budget(self, t: float, h: float) -> float:
        """This step's part of what is left. An overdraft, as from `max_rank`, does not choke the steps."""
        step, rest = self._course.share(t, h)
        return max((self._pot - self._account.spent) / rest, 0.25 * self._pot) * step

    def _credit(self, t: float, budget: float) -> float:
        """What a step that ends at t may take from later ones, which is cheaper than taking it again."""
        rest = self._course.share(t, 0)[1] if t < self._course.stop else 0.0
        spare = self._pot - self._account.spent - budget - _KEPT_FOR_LATER * self._pot * rest
        return min(max(spare, 0.0), _MOST_CREDIT * budget)

    def advance(self, node: Node, stop: float) -> Accepted:
        account = self._account
        wanted = self._first_step() if account.h is None else account.h
        while True:
            self._check_progress(node.t)
            h = self._longest(node, min(wanted, stop - node.t))
            end = end_of_step(node.t, h, stop)
            if end < stop and end - node.t < 16 * math.ulp(node.t):
                raise self._failure(
                    node.t, "the step fell below the rounding of t. Is a coefficient singular there?"
                )
            try:
                accepted, proposed = self._try(node, end, self._budget(node.t, end - node.t))
            except FloatingPointError:
                accepted, proposed = None, (end - node.t) / 5
            if accepted:
                # A step that a stop or an output has cut short says little against the longer one.
                if (reached := accepted.nodes[-1].t) < end:
                    h = reached - node.t
                is_stopped = reached == stop or (reached < end and self._course.is_output(reached))
                cut_short = is_stopped and (proposed > h or h < wanted / 10)
                account.h = max(proposed, wanted) if cut_short else proposed
                return accepted
            self._work.rejected_steps += 1
            wanted = proposed

    def _check_progress(self, t: float) -> None:
        count, name = self._work.steps + self._work.rejected_steps, self._stepping.stepper.name
        check_progress(count, t, self._course, self._settings, name, self._stepping.context.equation)

    def _round_off(self) -> float:
        return 8 * EPSILON * self._stepping.context.frobenius_factor


class Doubling(Adaptive):
    """Gives any stepper an error estimate: two shorter steps, which are kept, against one long one.

    The split is uneven and differs from step to step. Equal halves share their nodes with the long step,
    so both can alias a Bohr frequency in the same way and agree on a wrong answer. What none of the nodes
    can show is bounded from the path between them.
    """

    def _first_step(self) -> float:
        return min(self._course.duration / 4, _FIRST_RADIANS / max(self._course.frequency, 1e-300))

    def _try(self, node: Node, end: float, budget: float) -> tuple[Accepted | None, float]:
        stepping, h, order = self._stepping, end - node.t, self._stepping.stepper.order
        split = 0.42 + 0.06 * (_GOLDEN * (self._work.steps + self._work.rejected_steps + 1) % 1)
        # The short steps' error is `ratio` times the long one's. Twice that, since it holds only in the limit.
        ratio = split ** (order + 1) + (1 - split) ** (order + 1)
        gain = 2 * ratio / (1 - ratio) if order > 2 else 1.5 * ratio / (1 - ratio)
        compress = (
            (1 - _EXPM_SHARE) / (1 + _NOISE_ROOM * gain) if "compress" in stepping.stepper.uses else 0.0
        )
        scheme = 1 - _EXPM_SHARE - compress
        self._allowance = Allowance(0.01 * budget / h, compress * budget / h, _EXPM_SHARE * budget / h)

        long = stepping.step(node, end, self._allowance)
        first = stepping.step(node, node.t + split * h, self._allowance)
        second = stepping.step(first.node, end, self._allowance)
        difference = stepping.distance(long.node, second.node, budget / 10)

        loss, planned = first.loss + second.loss, (1 - scheme) * budget
        # What `max_rank` or a loose `compress_tol` forces is reported, but no step size would mend it.
        forced = max(loss - planned, 0) + max(long.loss - planned, 0) + self._round_off()
        difference = max(difference - forced, 0)
        nodes = [node, first.node, second.node]
        path = Path(nodes, stepping.context, stepping.probing_expm)
        error = max(gain * difference, unseen.scheme_error(path, order))
        allowed = budget - min(loss, planned)
        # In stiff decay both results can be wrong alike. The trace then fails to converge.
        defect = first.trace_defect + second.trace_defect - loss - self._round_off()
        if defect > (1 + ratio) / 2 * long.trace_defect:
            error = max(error, defect)

        noise = min(error / 2, gain * min(loss, planned) / 2)
        factor = ((0.75 * allowed - noise) / max(error - noise, 1e-300)) ** (1 / order)
        proposed = h * (min(factor, 3.0) if error <= allowed else min(max(factor, 0.2), 0.9))
        kept_part = 1 - split
        trusted = unseen.longest_step(path, kept_part * max(h, proposed), budget)
        proposed = min(proposed, max(_AIM * trusted / kept_part, h / 100))
        if error > allowed + self._credit(end, budget) or kept_part * h > trusted:
            return None, proposed
        self._account.spent += error + self._round_off() / 4
        self._book(first)
        self._book(second)
        return Accepted(nodes, path), proposed


class OwnEstimate(Adaptive):
    """For a stepper whose `attempt` estimates its error."""

    def _first_step(self) -> float:
        return self._course.duration

    def _degree_seen(self) -> float:
        return 2 * self._stepping.stepper.order  # an embedded pair has more nodes than its order needs

    def _try(self, node: Node, end: float, budget: float) -> tuple[Accepted | None, float]:
        rate, uses = budget / (end - node.t), self._stepping.stepper.uses
        compress, expm = 0.5 * ("compress" in uses), _EXPM_SHARE * ("expm" in uses)
        self._allowance = Allowance((1 - compress - expm) * rate, compress * rate, expm * rate)
        room, offer = max(self._pot - self._account.spent - budget, 0) + self._reserve, self.offer
        taken, good, proposed = self._judged(
            node, end, offer and (lambda t: offer(t, room / len(node.parts)))
        )
        if not good:
            return None, proposed
        self._account.spent += taken.error + self._round_off() / 4
        self._book(taken)
        return Accepted([node, taken.node], outputs=taken.outputs), proposed

    def _judged(
        self, node: Node, end: float, offer: Callable[[float], Outputs] | None = None
    ) -> tuple[Taken, bool, float]:
        stepper, context = self._stepping.stepper, self._stepping.context
        taken = self._stepping.attempt(node, end, self._allowance, offer)
        h = taken.node.t - node.t
        if not h > 0:
            raise self._failure(node.t, "the step fell below the rounding of t")
        allowed = self._allowance.scheme * h + self._round_off()
        error = taken.error if np.isfinite(taken.error) else math.inf
        order, trusted = taken.order, math.inf
        # A scheme built on the no-jump flow can only sample the rest, and so can its estimate.
        if "expm" in stepper.uses and math.isfinite(error):
            path = Path([node, taken.node], context, self._stepping.probing_expm)
            if (hidden := unseen.scheme_error(path, stepper.order)) > error:
                error, order = hidden, stepper.order
            trusted = unseen.longest_step(path, _GROWTH * h, allowed)
        if math.isinf(order):
            proposed = math.inf if error <= allowed else h / 2
        else:
            proposed = h * min(max((_AIM * allowed / max(error, 1e-300)) ** (1 / order), 0.2), _GROWTH)
        return taken._replace(error=error), error <= allowed and h <= trusted, min(proposed, _AIM * trusted)

    def side_step(self, node: Node, end: float) -> tuple[Node, float]:
        added, h = 0.0, end - node.t
        while node.t < end:
            taken, good, h = self._judged(node, end_of_step(node.t, min(h, end - node.t), end))
            if good:
                node, added = taken.node, added + taken.error + taken.loss
        return node, added
