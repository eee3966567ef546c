"""Print each dependency in pyproject.toml, pinned to the lowest version that it declares, and what the tests need."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text(encoding="utf-8"))["project"]
for requirement in project["dependencies"]:
    found = re.fullmatch(r"([-\w.]+)>=([\d.]+)(,<[\d.]+)?(;.*)?", requirement)
    if not found:
        sys.exit(f"pyproject.toml: write {requirement!r} as NAME>=VERSION, so that its lowest version can be tried.")
    if found[1] != "mat-io":  # it would raise scipy above the version that sylvnet takes where there is no mat-io
        print(f"{found[1]}=={found[2]}")
print(*project["optional-dependencies"]["test"], sep="\n")
