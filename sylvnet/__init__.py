"""Solve A X + X B = C, and certify stability, across owners who keep their own data.

The names listed here, and those in `sylvnet.flows`, are the public interface.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"
__all__ = [
    "ClusterError",
    "InputError",
    "NoAnswerError",
    "Options",
    "Progress",
    "Rates",
    "Reduction",
    "Result",
    "SylvnetError",
    "check_stability",
    "check_stability_async",
    "gramian",
    "gramian_async",
    "hankel_singular_values",
    "lyapunov",
    "lyapunov_async",
    "rates",
    "read_matrix",
    "reduce",
    "reduce_async",
    "solve",
    "solve_async",
    "solve_continuous_lyapunov",
    "solve_discrete_lyapunov",
    "solve_sylvester",
    "subsystem",
]

if TYPE_CHECKING:
    from sylvnet.analysis.rates import Rates, rates
    from sylvnet.api import (
        check_stability,
        check_stability_async,
        gramian,
        gramian_async,
        hankel_singular_values,
        lyapunov,
        lyapunov_async,
        reduce,
        reduce_async,
        solve,
        solve_async,
        solve_continuous_lyapunov,
        solve_discrete_lyapunov,
        solve_sylvester,
    )
    from sylvnet.files.model import read_matrix
    from sylvnet.files.objects import subsystem
    from sylvnet.options import Options, Progress
    from sylvnet.reduction.result import Reduction
    from sylvnet.results import NoAnswerError, Result
    from sylvnet.schemas.errors import ClusterError, InputError, SylvnetError
else:
    _HOMES = {
        **dict.fromkeys(["ClusterError", "InputError", "SylvnetError"], "schemas.errors"),
        **dict.fromkeys(["NoAnswerError", "Result"], "results"),
        **dict.fromkeys(["Options", "Progress"], "options"),
        **dict.fromkeys(["Rates", "rates"], "analysis.rates"),
        "Reduction": "reduction.result",
        "read_matrix": "files.model",
        "subsystem": "files.objects",
    }

    def __getattr__(name: str) -> Any:
        """Import on first use, so that a daemon starts without the user's side."""
        if name not in __all__:
            raise AttributeError(f"module 'sylvnet' has no attribute {name!r}")
        return getattr(importlib.import_module(f"sylvnet.{_HOMES.get(name, 'api')}"), name)

    def __dir__() -> list[str]:
        return list(__all__)
