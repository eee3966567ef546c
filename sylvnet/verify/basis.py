"""A matrix in another basis T, with a proved bound on the error of each entry.

With S for the computed T⁻¹ A T and any V, the error of S is V (A T − T S) + (I − V T) times that error.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from sylvnet.schemas.base import Array
from sylvnet.verify.parts import on_loops

_EPS = float(np.finfo(float).eps)
_SLACK = 1.01  # for the rounding of the bounds themselves


def in_basis(a: Array, doubt: Array | None, basis: Array) -> tuple[Array, Array] | None:
    """For A without the entries that are on no loop. None where the basis cannot be proved regular."""
    doubt = np.zeros(a.shape) if doubt is None else doubt
    kept = on_loops((a != 0) | (doubt != 0))
    count, groups = connected_components(csr_array(kept | (basis != 0)), directed=False)
    form, bound = np.zeros((2, *a.shape))
    a, doubt = a * kept, doubt * kept
    for group in range(count):
        block = np.ix_(groups == group, groups == group)
        with np.errstate(all="ignore"):
            if (found := _transformed(a[block], doubt[block], basis[block])) is None:
                return None
        form[block], bound[block] = found
    return (form, bound) if np.isfinite(form).all() and np.isfinite(bound).all() else None


def _transformed(a: Array, doubt: Array, basis: Array) -> tuple[Array, Array] | None:
    n, units = len(a), np.exp2(np.round(np.log2(np.linalg.norm(basis, axis=1))))[:, None]
    a, doubt, basis = a * (units.T / units), doubt * (units.T / units), basis / units
    try:
        inverse = np.linalg.inv(basis)
    except np.linalg.LinAlgError:
        return None
    form, sizes, rounding = inverse @ (a @ basis), np.abs(basis), (n + 2) * _EPS / 2
    form += inverse @ (a @ basis - basis @ form)
    misfit = np.abs(a @ basis - basis @ form) + (rounding * np.abs(a) + doubt) @ sizes + rounding * sizes @ np.abs(form)
    first_order = np.abs(inverse) @ misfit
    defects = _SLACK * (np.abs(np.eye(n) - inverse @ basis) + rounding * np.abs(inverse) @ sizes).sum(axis=1)
    if not defects.max() < 0.5:
        return None
    return form, _SLACK * (first_order + np.outer(defects, first_order.max(axis=0)) / (1 - defects.max()))
