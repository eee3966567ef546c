"""A certificate against a model as the user has it."""

from scipy.sparse import csr_array

from sylvnet.schemas.base import Array, Matrix
from sylvnet.verify.certificate import Claim, Finding, verify_claim
from sylvnet.verify.elimination import eliminated
from sylvnet.verify.parts import diagonal_blocks

_SINGULAR = (
    "the model's equations do not determine its derivatives, algebraic variables and signals beyond rounding error, "
    "so no certificate holds for it."
)


def verify_model(a: Matrix, e: Matrix | None, x: Array, claim: Claim) -> Finding:
    """X may be for the whole model, or for its parts that no loop joins."""
    if e is None:
        return verify_claim(csr_array(a).toarray(), x, claim)
    forms = [known for model in ((a, e), diagonal_blocks(a, e)) if model and (known := eliminated(*model))]
    forms = [known for known in forms if len(known[0]) == x.shape[1]]
    if not forms:
        return Finding("inconclusive", _SINGULAR)
    (matrix, doubt), *alike = forms
    return verify_claim(matrix, x, claim, doubt, alike)
