"""A file that holds a transfer function, as the variables num and den."""

from pathlib import Path

from sylvnet.files.labels import Labelled
from sylvnet.files.read import load
from sylvnet.files.transfer import of_polynomials
from sylvnet.files.variables import Variables, field_of, find

_SPELLINGS = (("num", "numerator"), ("den", "denominator"))


def with_realisation(
    found: Variables, path: Path, struct: str | None, *, is_whole: bool
) -> tuple[Variables, tuple[str, ...]]:
    """The variables with A, B, C and D in the place of the polynomials, and notes. Any other file is unchanged."""
    within = [key for key in found if struct is None or key.startswith(f"{struct}.")]
    top, bottom = (find(within, short) or find(within, full) for short, full in _SPELLINGS)
    if top is None or bottom is None or any(field_of(key) in [*"ABCDEabcde"] for key in within):
        return found, ()
    tables = (load(found, path, key) for key in (top, bottom))
    numerators, denominators = (own.values if isinstance(own, Labelled) else own for own in tables)
    realised, scope = of_polynomials(numerators, denominators, str(path)), top.removesuffix(field_of(top))
    matrices = {scope + letter: matrix.copy for letter, matrix in realised.matrices(is_whole=is_whole).items()}
    return {key: found[key] for key in found if key not in (top, bottom)} | matrices, realised.all_notes(
        str(path), is_whole=is_whole
    )
