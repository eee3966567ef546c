"""Which modes of a dense A are unstable or marginal.

Each strongly connected part is balanced and judged alone, so an integrator in a cascade stays at exactly zero.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eig, matrix_balance, rsf2csf, solve_triangular

from sylvnet.nodes.algebra.rounding import EPS
from sylvnet.nodes.algebra.schur import schur
from sylvnet.nodes.algebra.structure import parts_of
from sylvnet.nodes.algebra.triangular import eigenvalues
from sylvnet.reduction.realisation import decay_rates
from sylvnet.schemas.base import Array, Indices, Mask

_ROUNDING = 32 * EPS  # of a part's norm
_FIRST_ORDER_SLACK = 10  # a condition number understates how far a member of a chain can move
_ALONG_THE_WAY = (1.0, 0.9, 0.7, 0.4)
# Shares of the typical rate. The wide band is for modes that decay, but so slowly that they swamp the Gramians.
NARROW_BAND, WIDE_BAND = 1e-12, 1e-7
_SHARP = 1e-4  # a mode this near the boundary magnifies the rounding of A 1e8 times at its own frequency
_SLIGHT = 1e-3  # of a mode's own frequency, or of the slowest stable rate


class Part:
    """A on these states is D·rotation·triangle·rotationᵀ·D⁻¹, where D has the `units`."""

    def __init__(self, a: Array, states: Indices, discrete: bool) -> None:
        self.states, self._discrete = states, discrete
        block = a[np.ix_(states, states)]
        rates = block - discrete * np.eye(len(block))
        self.units: Array = matrix_balance(rates, permute=False, separate=True)[1][0]
        block *= self.units / self.units[:, None]
        self.norm = float(np.sqrt(np.linalg.norm(block, 1) * np.linalg.norm(block, np.inf)))
        self.triangle, self.rotation = schur(block)
        self.values = eigenvalues(self.triangle)

    def marginal(self, blur: float) -> Mask:
        """The modes that rounding, or a change of A by `blur`, can move onto the boundary."""
        blur = max(blur, _ROUNDING * self.norm)
        distances = np.abs(decay_rates(self.values, self._discrete))
        is_marginal = distances <= blur
        suspects = ~is_marginal & (distances <= _FIRST_ORDER_SLACK * blur * self._conditions)
        for value in np.unique(self.values[suspects & (self.values.imag >= 0)]):
            # Rounding scatters a chain of integrators far, and a chain of equal lags is as ill-conditioned.
            way = boundary_point(value, self._discrete) - value
            if all(self._is_nearly_a_mode(value + share * way, blur) for share in _ALONG_THE_WAY):
                is_marginal |= (self.values == value) | (self.values == value.conjugate())
        return np.asarray(is_marginal)

    @cached_property
    def _conditions(self) -> Array:
        found: Any = eig(self.triangle, left=True)
        values, left, right = found
        conditions = 1 / np.abs(np.einsum("ij,ij->j", left.conj(), right)).clip(EPS**2)
        return np.asarray(conditions[[np.argmin(np.abs(values - value)) for value in self.values]])

    @cached_property
    def _complex_triangle(self) -> NDArray[Any]:
        return np.asarray(rsf2csf(self.triangle, self.rotation)[0])

    def _is_nearly_a_mode(self, point: complex, blur: float) -> bool:
        """Whether the least singular value of A − point·I is below `blur`, by inverse iteration."""
        shifted = self._complex_triangle.copy()
        shifted[np.diag_indices(len(shifted))] -= point
        if np.abs(shifted.diagonal()).min() <= blur:
            return True
        vector: NDArray[Any] = np.random.default_rng(0).standard_normal(len(shifted))
        with np.errstate(all="ignore"):
            for side in (0, 2, 0):
                vector = solve_triangular(shifted, vector / np.linalg.norm(vector), side, check_finite=False)
            return not np.linalg.norm(vector) * blur < 1


class Choice(NamedTuple):
    """For each mode, in the order of the parts. A sharp one is kept, and is marginal or barely unstable."""

    is_marginal: Mask
    is_sharp: Mask
    is_kept: Mask


class Modes:
    """`parts` is in an order in which none drives a later one."""

    def __init__(self, a: Array, discrete: bool) -> None:
        self.discrete = discrete
        self.parts = [Part(a, states, discrete) for states in _downstream_first(a)]
        self.values = np.concatenate([part.values for part in self.parts])
        self.decays = decay_rates(self.values, discrete)
        rates = np.abs(self.values - discrete)
        self.typical_rate = float(np.median(rates) or rates.max())

    def choose(self, band: float) -> Choice:
        """`band` is a share of the typical rate."""
        is_marginal = np.concatenate([part.marginal(band * self.typical_rate) for part in self.parts])
        is_kept = is_marginal | (self.decays < 0)
        distances, rates = np.abs(self.decays), np.abs(self.values - self.discrete)
        # In a stiff model, the typical rate says little about the slow modes.
        is_slight = distances <= _SLIGHT * np.maximum(rates, rates[~is_kept].min(initial=np.inf))
        is_marginal |= is_kept & is_slight & (distances <= WIDE_BAND * self.typical_rate)
        is_sharp = is_marginal | (is_kept & is_slight & (distances <= _SHARP * self.typical_rate))
        return Choice(is_marginal, is_sharp, is_kept)


def boundary_point(value: Any, discrete: bool, turn: Any = 0.0) -> Any:
    """The nearest, or one that lies `turn` further along the boundary."""
    return np.exp(1j * (np.angle(value) + turn)) if discrete else 1j * (value.imag + turn)


def _downstream_first(a: Array) -> list[Indices]:
    labels = parts_of(a)
    readers, read = a.nonzero()
    reads = np.zeros((labels.max() + 1,) * 2, bool)
    reads[labels[readers], labels[read]] = True
    np.fill_diagonal(reads, False)
    waiting, order = reads.sum(axis=0), list[int]()
    while len(ready := np.flatnonzero(waiting == 0)):
        order += ready.tolist()
        waiting -= reads[ready].sum(axis=0)
        waiting[ready] = -1
    return [np.flatnonzero(labels == label) for label in order]
