"""Text files of other programs that hold a model in a layout which sylvnet does not read."""

import re
from pathlib import Path

from sylvnet.schemas.errors import InputError

_HEAD = 20_000  # characters
_SAVE = "save A, B, C and D in a .mat or .npz file"
_FORMATS = (
    (
        r"^[ \t]*Linearized (model|state matrices):",
        "a linearisation file of OpenFAST",
        f"Read it with openfast_toolbox's FASTLinearizationFile or with MATLAB's ReadFASTLinear, and {_SAVE}. A "
        "turning rotor needs the multi-blade transformation first",
    ),
    (
        r"^[ \t]*model\s+\S+[^\n]*\n\s*parameter\s+(Integer|Real)\b",
        "Modelica source, such as OpenModelica's linearize writes",
        f"Linearise with --linearizationDumpLanguage=matlab or python, run that file, and {_SAVE}",
    ),
    (
        r"^[ \t]*(function\s*\[[^\]\n]*\bA\b[^\]\n]*\]\s*=|def linearized_model\()",
        "a program that builds a model",
        f"Run it, and {_SAVE}",
    ),
)


def refuse_foreign(text: str, path: Path) -> None:
    for pattern, kind, remedy in _FORMATS:
        if re.search(pattern, text[:_HEAD], re.MULTILINE):
            raise InputError(f"{path} is {kind}, which sylvnet does not read. {remedy}.")
