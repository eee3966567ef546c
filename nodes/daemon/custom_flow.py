"""Flows that users write. The owner names the file; a cluster file alone never runs code."""

import importlib.util
import sys
from pathlib import Path

from sylvnet.nodes.flows.flow import Flow
from sylvnet.schemas.errors import InputError, SylvnetError


def load_flow(reference: str) -> type[Flow]:
    """The class that FILE.py:CLASS names."""
    file, _, name = reference.rpartition(":")
    spec = importlib.util.spec_from_file_location("sylvnet_user_flow", file) if Path(file).is_file() else None
    if spec is None or spec.loader is None:
        raise InputError(f"--flow {reference} names no Python file. Write it as FILE.py:CLASS.")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except SylvnetError:
        raise
    except Exception as error:
        raise InputError(f"{file} failed to load: {error!r}. Correct it.") from None
    flow = getattr(module, name, None)
    if not (isinstance(flow, type) and issubclass(flow, Flow)):
        raise InputError(f"{file} defines no flow called {name}. Name a subclass of one in sylvnet.flows.")
    return flow
