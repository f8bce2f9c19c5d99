"""The jump operators √γ_k(t) L_k(t), or their adjoints, acting on factors and on dense matrices."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from lindkit import blocks, kernels
from lindkit.equation.drift import INDEX
from lindkit.equation.pieces import Pieces
from lindkit.operators import Matrix, dagger, nonzeros, row_numbers


class Jumps:
    def __init__(self, pieces: Pieces, backward: bool) -> None:
        self.dimension = pieces.dimension
        self.count = len(pieces.jumps)
        self._backward = backward
        self.operators: list[Matrix] = []
        self.pairs: list[tuple[int, int, int]] = []  # (p, q, monomial): adds monomial · B_p ρ B_q†
        self._terms: list[range] = []
        functions, rates = [], []
        for jump in pieces.jumps:
            place = {function: len(self.operators) + i for i, function in enumerate(jump.operators)}
            self._terms.append(range(len(self.operators), len(self.operators) + len(place)))
            self.operators += [dagger(B) if backward else B for B in jump.operators.values()]
            functions += list(place)
            rates += [jump.rate] * len(place)
            for (a, b), monomial in jump.monomials.items():
                p, q = (place[b], place[a]) if backward else (place[a], place[b])
                self.pairs.append((p, q, monomial))
        self._functions, self._rates = np.array(functions, dtype=int), np.array(rates, dtype=int)
        self.is_constant = not any(functions) and not any(rates)
        self.is_dense = not all(map(sp.issparse, self.operators))
        self.nonzeros = sum(map(nonzeros, self.operators))

    def amplitudes(self, values: np.ndarray) -> np.ndarray:
        """The factor √γ f of each operator, from the values of the model's functions."""
        amplitudes = values[self._functions] * np.sqrt(values[self._rates].real)
        return amplitudes.conj() if self._backward else amplitudes

    def _apply(self, k: int, amplitudes: np.ndarray, block: np.ndarray) -> np.ndarray:
        first, *others = (amplitudes[p] * (self.operators[p] @ block) for p in self._terms[k])
        return sum(others, first)

    def sandwich(self, amplitudes: np.ndarray, rho: np.ndarray) -> np.ndarray:
        """Σ γ L ρ L† for a Hermitian ρ."""
        total = np.zeros_like(rho)
        for k in range(self.count):
            total += self._apply(k, amplitudes, dagger(self._apply(k, amplitudes, rho)))
        return total

    @cached_property
    def _stacked(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """All jumps as one CSR matrix of K·m rows, and the operator that each entry came from."""
        m = self.dimension
        owners = [k for k, terms in enumerate(self._terms) for _ in terms]
        rows = np.concatenate([k * m + row_numbers(B) for k, B in zip(owners, self.operators, strict=True)])
        order = np.argsort(rows, kind="stable")
        indptr = np.searchsorted(rows[order], np.arange(self.count * m + 1)).astype(INDEX)
        indices = np.concatenate([B.indices for B in self.operators])[order].astype(INDEX)
        values = np.concatenate([B.data for B in self.operators])[order]
        sources = np.repeat(np.arange(len(owners), dtype=INDEX), [B.nnz for B in self.operators])[order]
        return indptr, indices, values, sources

    def _csr(self, amplitudes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        indptr, indices, values, sources = self._stacked
        return indptr, indices, values if self.is_constant else values * amplitudes[sources]

    def weights(self, amplitudes: np.ndarray, X: np.ndarray) -> np.ndarray:
        """γ_k ‖L_k x_j‖² at [k, j]."""
        r = X.shape[1]
        if self.is_dense or not self.count:
            return np.array([blocks.column_weights(self._apply(k, amplitudes, X)) for k in range(self.count)])
        csr = self._csr(amplitudes)

        def summed(rows: slice) -> np.ndarray:
            weights = np.zeros((self.count, r))
            kernels.jumps.jump_weights(*csr, X, np.empty(r, dtype=complex), weights, rows.start, rows.stop)
            return weights

        first, *others = blocks.by_rows(summed, len(X), 4 * self.nonzeros * r)
        return sum(others, first)

    def columns(self, amplitudes: np.ndarray, X: np.ndarray, wanted: np.ndarray, scale: float) -> np.ndarray:
        """The columns scale · √γ_k L_k x_j side by side, for the ascending numbers k·r + j in `wanted`."""
        r = X.shape[1]
        starts = wanted.searchsorted(np.arange(self.count + 1) * r)
        out = np.empty((self.dimension, len(wanted)), dtype=complex)
        if self.is_dense:
            for k in range(self.count):
                own = slice(starts[k], starts[k + 1])
                out[:, own] = self._apply(k, scale * amplitudes, X[:, wanted[own] - k * r])
        elif out.size:
            arguments = (*self._csr(amplitudes), X, starts, wanted, scale, out)
            blocks.by_rows(
                lambda rows: kernels.jumps.jump_columns(*arguments, rows.start, rows.stop),
                len(X),
                blocks.COPY_WORK * out.size,
            )
        return out
