"""Propagators as arrays: unitaries for a closed system, and otherwise superoperators."""

import numpy as np
from scipy.linalg import expm
from scipy.linalg.lapack import zheev

from lindkit.errors import AccuracyWarning
from lindkit.model.precision import DOUBLE
from lindkit.qutip.refusals import warn_script
from lindkit.qutip.system import System, settled
from lindkit.run.direct import arrays
from lindkit.run.settings import Settings
from lindkit.stationary.propagators import propagator

_TINY = 4  # up to this dimension, the whole exponential costs less than finding its blocks
_ROUNDINGS = 16  # of that exponential, for each radian


def maps_of(system: System, times: np.ndarray, settings: Settings) -> np.ndarray:
    """From times[0] to each of the times, which may descend for a closed system."""
    is_tiny = system.size <= _TINY and len(times) == 2
    given = system.arrays() if system.is_closed or is_tiny else None
    if given and (constant := arrays.constant(given[0], given[1:], backward=False)):
        if system.is_closed:
            return _unitaries(given[0], times - times[0], settings.tol)
        duration = times[1] - times[0]
        if _ROUNDINGS * DOUBLE * (constant.frequency + constant.decay) * duration <= settings.tol:
            return _superoperators(constant.operators, duration)
    descends = times[-1] < times[0]
    maps = settled(
        lambda: propagator(
            system.model(settings.tol),
            times[::-1] if descends else times,
            tol=settings.tol / 2 if descends else settings.tol,
            unitary=system.is_closed,
            max_step=settings.max_step,
            max_steps=settings.max_steps,
            breakpoints=settings.breakpoints,
        )
    )
    return maps[::-1] @ maps[-1].conj().T if descends else maps


def _superoperators(operators: np.ndarray, duration: float) -> np.ndarray:
    """operators: A and then the jumps, for ρ′ = Aρ + ρA† + Σ LρL†."""
    m, one = operators.shape[1], np.eye(operators.shape[1])[None]
    left, right = np.concatenate([one, operators]), np.concatenate([operators[:1], one, operators[1:]])
    L = np.einsum("nik,njl->jilk", left, right.conj()).reshape(m * m, m * m)
    return np.array([np.eye(m * m), expm(duration * L)])


def _unitaries(H: np.ndarray, durations: np.ndarray, tol: float) -> np.ndarray:
    energies, V, _ = zheev(H)
    if (error := DOUBLE * max(-energies[0], energies[-1]) * abs(durations[-1])) > tol:
        warn_script(
            f"tol = {tol:g} was not met, as the phases round: the error may be {error:.2g}", AccuracyWarning
        )
    maps = (V * np.exp(-1j * durations[:, None, None] * energies)) @ V.conj().T
    maps[0] = np.eye(len(H))
    return maps
