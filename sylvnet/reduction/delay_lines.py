"""Long delays in discrete time, whose Gramians have no factor of low rank."""

import numpy as np
from scipy.sparse import csr_array

from sylvnet.reduction.realisation import MOST_DENSE_STATES, Realisation
from sylvnet.schemas.errors import InputError


def refuse_long_delays(model: Realisation, source: str) -> None:
    """A state that only passes on another's last value loses nothing of it, so it adds a column to the factors."""
    if not model.discrete:
        return
    a = csr_array(model.a, copy=True)
    a.eliminate_zeros()
    rows = np.flatnonzero(np.diff(a.indptr) == 1)
    entries = a.indptr[rows]
    is_delay = (a.indices[entries] != rows) & (np.abs(a.data[entries]) == 1)
    if model.e is not None:
        is_delay &= np.abs(model.e.diagonal()[rows]) == 1
    if (samples := int(is_delay.sum())) > MOST_DENSE_STATES:
        raise InputError(
            f"{source} has {samples:,} states that only delay another by one sample, and reduce takes up to "
            f"{MOST_DENSE_STATES:,}, as each adds a full column to the Gramians. Reduce the model without the delays "
            "at its ports, and put them back on the result: the bound stays the same. Or sample it less often."
        )
