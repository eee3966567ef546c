"""Matrix Market files."""

import io
import re

import scipy.io

from sylvnet.files.limits import require_size
from sylvnet.files.numbers import plain, with_e_exponents
from sylvnet.schemas.base import Matrix
from sylvnet.schemas.errors import InputError

_BANNER = re.compile(
    "%%matrixmarket matrix (coordinate|array) (real|double|integer|unsigned-integer|complex|pattern) "
    "(general|symmetric|skew-symmetric|hermitian)"
)
_REAL = r"-?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf(?:inity)?|nan)"
_VALUES = {"pattern": [], "integer": [r"-?\d+"], "unsigned-integer": [r"\d+"], "complex": [_REAL, _REAL]}


def read_market(text: str, source: str) -> Matrix:
    """scipy does the reading, after each line is checked: it would take 1,5 or 1.0D-3 for 1."""
    text = re.sub(r"(?<![eE])\+", "", with_e_exponents(plain(text))).lower()
    lines = ((number, line.strip()) for number, line in enumerate(text.split("\n"), 1))
    words = next((line for _, line in lines if line), "").split()
    if not _BANNER.fullmatch(" ".join(words)):
        raise InputError(f"{source}, line 1: write the banner as in %%MatrixMarket matrix coordinate real general.")
    body = [(number, line) for number, line in lines if line and not line.startswith("%")]
    is_sparse = words[2] == "coordinate"
    if not body or not re.fullmatch(r"\s+".join(["[0-9]{1,18}"] * (2 + is_sparse)), body[0][1]):
        raise InputError(f"{source} has no valid line of sizes after its banner. Save it again.")
    entry = re.compile(r"\s+".join([r"\d+"] * 2 * is_sparse + _VALUES.get(words[3], [_REAL])), re.ASCII)
    for number, line in body[1:]:
        if not entry.fullmatch(line):
            raise InputError(
                f"{source}, line {number}: {line[:40]!r} is not a {words[2]} entry of type {words[3]}. Correct it."
            )
    sizes = [int(word) for word in body[0][1].split()]
    require_size(16 * sizes[2] if is_sparse else 8 * sizes[0] * sizes[1], source)
    if 0 in sizes[:2]:
        raise InputError(f"{source} is empty ({sizes[0]}×{sizes[1]}). Give a matrix with at least one entry.")
    if words[4] != "general" and sizes[0] != sizes[1]:
        raise InputError(f"{source} is marked {words[4]}, but is {sizes[0]}×{sizes[1]}. Correct its banner.")
    mirrored = sizes[0] * (sizes[0] + (-1 if words[4] == "skew-symmetric" else 1)) // 2
    count = sizes[2] if is_sparse else sizes[0] * sizes[1] if words[4] == "general" else mirrored
    if len(body) - 1 != count:
        raise InputError(f"{source} has {len(body) - 1} entries where its sizes call for {count}. Save it again.")
    clean = "\n".join([" ".join(["%%MatrixMarket", *words[1:]]), *(line for _, line in body), ""])
    try:
        return scipy.io.mmread(io.BytesIO(clean.encode()))
    except (ValueError, OverflowError) as error:
        cause = re.sub(r"^Line (\d+)", lambda found: f"line {body[: max(int(found[1]) - 1, 1)][-1][0]}", str(error))
        raise InputError(f"{source} is not valid Matrix Market ({cause[:200]}). Correct it.") from None
