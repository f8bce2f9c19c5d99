"""The equation that a stepper solves: the model itself, or its adjoint turned into a forward problem."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from lindkit.coefficients import Pulse, value_at
from lindkit.equation.drift import Drift
from lindkit.equation.jumps import Jumps
from lindkit.equation.pieces import Function, Pieces
from lindkit.equation.sampling import Sampler
from lindkit.errors import InputError
from lindkit.model import Model

T = TypeVar("T")
_ROUND_OFF = 1e-14


class Equation:
    """Backward it has A† for A, L† for L and the time −t: T − t without the rounding."""

    def __init__(self, model: Model, backward: bool = False) -> None:
        self._cache = model._cache
        self.backward = backward
        self.dimension = model.dimension
        self.dims = model.dims
        self.pieces = self.compiled("pieces", lambda: Pieces(model))
        self.functions = [
            Function(model._stand_ins.get(call, call) if isinstance(call, Pulse) else call, label)
            for call, label in self.pieces.functions
        ]
        self.samplers = [Sampler(*function) for function in self.functions]
        self.drift = self.compiled("drift", lambda: Drift(self.pieces))
        self.jumps = self.compiled(f"jumps {backward}", lambda: Jumps(self.pieces, backward))
        # Round-off is judged against the largest values seen, since a coefficient may pass through zero.
        self._peak_rates = dict.fromkeys(self.pieces.rates, 0.0)
        self._hermitian_slack = 0.0
        self._constant = None if self.functions else self._weights(np.ones(1, dtype=complex), 0.0)

    def compiled(self, name: Hashable, build: Callable[[], T]) -> T:
        """Something derived from the model alone, kept with it for later runs."""
        if name not in self._cache:
            self._cache[name] = build()
        return self._cache[name]

    @property
    def keeps_trace(self) -> bool:
        return not self.backward or self.pieces.adjoint_keeps_trace

    def model_time(self, t: Any) -> Any:
        return 0.0 - t if self.backward else t

    def values(self, t: float) -> np.ndarray:
        """1, then the model's functions at t."""
        t = float(self.model_time(t))
        values = [1 + 0j] + [value_at(call, t, label) for call, label in self.functions]
        for rate in self._peak_rates:
            if values[rate].imag or values[rate].real < 0:
                values[rate] = self._checked_rates(rate, np.array([values[rate]]), np.array([t]))[0]
        return np.array(values)

    def weights(self, t: float) -> np.ndarray:
        return self._weights(self.values(t), t) if self._constant is None else self._constant

    def weights_at(self, times: np.ndarray) -> np.ndarray:
        """The weights at many times, one to a row."""
        if self._constant is not None:
            return np.tile(self._constant, (len(times), 1))
        model_times = self.model_time(times)
        values = np.empty((len(times), len(self.functions) + 1), dtype=complex)
        values[:, 0] = 1
        for i, sampler in enumerate(self.samplers, 1):
            values[:, i] = sampler.at(model_times)
        for rate in self._peak_rates:
            values[:, rate] = self._checked_rates(rate, values[:, rate], model_times)
        return self._weights(values, times)

    def _checked_rates(self, rate: int, values: np.ndarray, model_times: np.ndarray) -> np.ndarray:
        peak = self._peak_rates[rate] = max(self._peak_rates[rate], float(np.abs(values).max()))
        wrong = (values.real < -_ROUND_OFF * peak) | (np.abs(values.imag) > _ROUND_OFF * peak)
        if wrong.any():
            first = np.flatnonzero(wrong)[model_times[wrong].argmin()]
            value = values[first] if values[first].imag else values[first].real
            raise InputError(
                f"{self.pieces.rates[rate]} must be real and not negative; "
                f"at t = {model_times[first]:.6g} it is {value:.3g}"
            )
        return np.maximum(values.real, 0)

    def _weights(self, values: np.ndarray, times: Any) -> np.ndarray:
        plain, conjugated, rate = self.pieces.factors
        monomials = values.take(plain, -1)
        if not self.jumps.is_constant:
            monomials *= values.take(conjugated, -1).conj() * values.take(rate, -1)
        weights = monomials.view(float)
        if not self.pieces.has_hermitian_terms or np.count_nonzero(values.imag != 0):
            self._check_hermitian(np.atleast_2d(weights), times)
        return weights

    def _check_hermitian(self, weights: np.ndarray, times: Any) -> None:
        indices, gram = self.pieces.antihermitian_gram
        stray = weights[:, indices]
        squares = ((stray @ gram) * stray).sum(axis=1)
        if squares.max() <= self._hermitian_slack**2 and len(weights) == 1:
            return
        # The Gram matrix resolves a cancellation among the terms to about √ε.
        slack = 1e-7 * np.abs(stray) @ np.sqrt(gram.diagonal())
        slack += 1e-12 * np.abs(weights) @ self.pieces.hamiltonian_sizes
        self._hermitian_slack = max(self._hermitian_slack, float(slack.max()))
        if squares.max() > self._hermitian_slack**2:
            t = self.model_time(np.atleast_1d(times)[squares.argmax()])
            when = f" at t = {t:.6g}" if self.functions else ""
            raise InputError(
                f"the hamiltonian must be Hermitian; its anti-Hermitian part has norm {squares.max() ** 0.5:.3g}"
                f"{when}. Does a term lack its conjugate? Decay belongs among the jumps"
            )

    def extent(self, weights: np.ndarray) -> tuple[float, float]:
        """Bounds on the largest Bohr frequency and on the largest decay rate."""
        low, high = self.drift.energies.interval(weights)
        slow, fast = self.drift.decay_rates.interval(weights)
        return high - low, max(fast, -slow)

    @cached_property
    def sensitivities(self) -> np.ndarray:
        """For each weight, a bound on the Lindbladian's change when the weight changes by one."""
        count = self.pieces.weight_count
        return 2 * (self.drift.energies.norms(count) + self.drift.decay_rates.norms(count))
