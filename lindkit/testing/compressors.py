"""What every `Compressor` must do."""

import itertools

import numpy as np

from lindkit.model.statement import Model
from lindkit.testing.fixtures import Suite, distance, gaussian, make_context, require, require_accurate_runs

_ROUND_OFF = 1e-13
_DRAWS = 1000
# The squared error of a mean is about the draws' variance over their number. This many times that is bias.
_MOST_SCATTER = 3.0


def _factor(rows: int, columns: int, decay: float) -> np.ndarray:
    """Of weight one, with singular values that fall by `decay` from each to the next."""
    rng, rank = np.random.default_rng([rows, columns]), min(rows, columns)
    U, V = (np.linalg.qr(gaussian(rng, size, rank))[0] for size in (rows, columns))
    X = U * decay ** np.arange(rank) @ V.conj().T
    return X / np.linalg.norm(X)


class CompressorSuite(Suite):
    _kind = "compress"

    def check(self, factor: np.ndarray, tol: float, seed: int = 0) -> np.ndarray:
        """Compress one factor, and hold the answer to the interface."""
        given, (m, n), slack = factor.copy(), factor.shape, _ROUND_OFF * np.linalg.norm(factor) ** 2
        narrow, dropped = self._made().compress(given, tol, make_context(Model(dims=[m]), seed=seed))
        case = f"on a {m} × {n} factor with tol = {tol:.2g}"
        require(np.array_equal(given, factor), f"{case}, the input was changed")
        require(
            narrow.ndim == 2 and len(narrow) == m and narrow.shape[1] <= n, f"{case}, it gave {narrow.shape}"
        )
        error = distance(factor @ factor.conj().T, narrow @ narrow.conj().T)
        require(error <= tol + slack, f"{case}, the error {error:.3g} overshoots the tolerance")
        require(
            error - slack <= dropped <= tol + slack,
            f"{case}, it reports {dropped:.3g} for the error {error:.3g}",
        )
        return np.asarray(narrow)

    def test_error_is_within_the_tolerance(self) -> None:
        shapes, tolerances = [(90, 50), (12, 40), (30, 1), (2, 2)], [0.1, 1e-3, 1e-6, 1e-11, 0.0]
        for shape, decay, tol in itertools.product(shapes, (1.0, 0.8, 0.2), tolerances):
            self.check(_factor(*shape, decay), tol)

    def test_tolerance_is_absolute(self) -> None:
        for scale in (1e-6, 1e6):
            self.check(scale * _factor(60, 30, 0.5), 1e-4 * scale**2)

    def test_repeated_and_zero_columns_are_removed(self) -> None:
        X = _factor(80, 3, 0.5)
        rank = self.check(np.hstack([X, 0 * X, *[1j * X] * 12]), 1e-9).shape[1]
        require(rank <= 6, f"42 columns of rank 3 were left as {rank}")

    def test_one_seed_gives_one_answer(self) -> None:
        first, second = (self.check(_factor(90, 50, 0.5), 1e-4, seed=7) for _ in range(2))
        require(np.array_equal(first, second), "two calls differ: random numbers must come from context.rng")

    def test_whole_runs(self) -> None:
        require_accurate_runs(1e-5, compress=self._made())

    def draws(self, factor: np.ndarray, most: int, count: int, seed: int = 0) -> list[np.ndarray]:
        """YY† from each of some calls under `max_rank`; none unless the compressor declares itself unbiased."""
        compressor, given, found = self._made(), factor.copy(), []
        context = make_context(Model(dims=[len(factor)]), seed=seed)
        context.max_rank = most
        for _ in range(count * compressor.unbiased):
            narrow, dropped = compressor.compress(given, 0.0, context)
            require(narrow.shape[1] <= most, f"it gave {narrow.shape[1]} columns for max_rank = {most}")
            require(dropped <= _ROUND_OFF, f"under max_rank it dropped {dropped:.3g} with tol = 0")
            found.append(narrow @ narrow.conj().T)
        require(np.array_equal(given, factor), "under max_rank, the input was changed")
        return found

    def test_an_unbiased_one_keeps_the_mean(self) -> None:
        for shape, decay, most in [((20, 12), 0.8, 4), ((9, 20), 1.0, 5), ((8, 6), 0.7, 1)]:
            X = _factor(*shape, decay)
            if draws := self.draws(X, most, _DRAWS):
                error = np.linalg.norm(np.mean(draws, axis=0) - X @ X.conj().T)
                noise = (np.var(draws, axis=0).sum() / _DRAWS) ** 0.5
                require(
                    error <= _MOST_SCATTER**0.5 * noise + _ROUND_OFF,
                    f"it is biased: the mean of {_DRAWS} draws is off by {error:.2g}, and their noise is {noise:.2g}",
                )

    def test_an_unbiased_one_draws_from_the_context(self) -> None:
        first, second = (self.draws(_factor(20, 12, 0.8), 4, 2, seed=7) for _ in range(2))
        require(np.array_equal(first, second), "two calls differ: random numbers must come from context.rng")
