"""The Python API. Every function starts a cluster on this machine, one process a node by default."""

import asyncio
import warnings
from collections.abc import Callable, Coroutine, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import wraps
from typing import Any, ParamSpec, TypeVar, Unpack

from sylvnet.files.model import as_model
from sylvnet.files.objects import is_system, state_space
from sylvnet.files.system import as_system
from sylvnet.hankel import hankel_values
from sylvnet.local.backends import run_problem
from sylvnet.options import Options
from sylvnet.reduction.request import Request
from sylvnet.reduction.result import Reduction
from sylvnet.results import NoAnswerError, Result
from sylvnet.schemas.base import Array, Matrix
from sylvnet.schemas.errors import InputError
from sylvnet.sharding.problem import Problem, aligned, require_same_states
from sylvnet.sharding.python_models import of_model, stability_problem

P = ParamSpec("P")
T = TypeVar("T")


async def solve_async(a: Any, b: Any, c: Any, **options: Unpack[Options]) -> Result:
    """Solve A X + X B = C, or with `discrete` X − A X B = C, for real A (n×n), B (m×m) and C (n×m).

    The sign is that of scipy.linalg.solve_sylvester and MATLAB's sylvester. MATLAB's and
    python-control's lyap(A, B, C) solve A X + X B + C = 0.
    """
    return await run_problem(Problem.build("solve", {"A": a, "B": b, "C": c}, options), options)


async def lyapunov_async(a: Any, c: Any, *, e: Any = None, **options: Unpack[Options]) -> Result:
    """Solve A X + X Aᵀ = C, or in discrete time X − A X Aᵀ = C. `a` may be a python-control StateSpace.

    The sign is that of scipy.linalg.solve_continuous_lyapunov. For lyap(A, Q), pass C = −Q.
    With `e`, the equations are A X Eᵀ + E X Aᵀ = C and E X Eᵀ − A X Aᵀ = C.
    """
    return await run_problem(of_model("lyapunov", a, e, {"C": c}, options), options)


async def gramian_async(
    a: Any, f: Any = None, *, e: Any = None, observability: bool = False, **options: Unpack[Options]
) -> Result:
    """Solve A X + X Aᵀ = −F Fᵀ, or with `observability` Aᵀ X + X A = −Fᵀ F, F being the output matrix.

    In discrete time these are X − A X Aᵀ = F Fᵀ and X − Aᵀ X A = Fᵀ F. `e` is the E of E ẋ = A x.
    `a` may be a python-control StateSpace, which brings its own F. Raises NoAnswerError if A is unstable.
    """
    given = {"F": _port_matrix(a, f, "C" if observability else "B")}
    result = await run_problem(of_model("gramian", a, e, given, options, observability=observability), options)
    if result.status == "unstable":
        raise NoAnswerError(result)
    return result


async def check_stability_async(
    a: Any,
    *,
    e: Any = None,
    margin: float = 0.0,
    allow_marginal: int = 0,
    band: float | None = None,
    damping: float = 0.0,
    external: str | Iterable[str] | None = None,
    explain: bool = False,
    pade: int | None = None,
    **options: Unpack[Options],
) -> Result:
    """Certify whether every eigenvalue of A has a real part below −margin. See `verdict` in the result.

    In discrete time: a modulus below 1 − margin. `a` may be a python-control StateSpace. Up to `allow_marginal` modes
    may lie within `band` of that boundary. With `damping`, each mode must have a larger damping ratio.
    `e` is the E of E ẋ = A x. A list of StateSpace objects is joined by the names of their inputs and outputs.
    `external` names the inputs that are meant to stay unfed, and any other is then refused.
    `pade` is the order of the approximants that replace continuous delays.
    With `explain`, an unstable result names its worst `mode`. A dict in the place of a model makes a study of `cases`.
    """
    question: dict[str, Any] = {"margin": margin, "allow_marginal": allow_marginal, "band": band, "damping": damping}
    question["external"] = [external] if isinstance(external, str) else external
    problem = stability_problem(a, e, options, explain=explain, pade=pade, **question)
    with problem.naming_holders():
        return await run_problem(problem, options)


async def reduce_async(
    model: Any,
    *,
    order: int | None = None,
    error: float | None = None,
    keep_unstable: bool = False,
    match_dc: bool = False,
    pade: int | None = None,
    e: Any = None,
    **options: Unpack[Options],
) -> Reduction:
    """Balanced truncation of a library's model or a tuple (A, B, C[, D]), to an `order` or within an `error`.

    `keep_unstable` keeps the unstable and marginal modes, which count in the order, and reduces the rest.
    `match_dc` keeps the static gain, by singular perturbation. `e` may be singular, with an index of 1.
    `pade` is the order of the approximants that replace continuous delays. The bound is then on their model.
    Raises NoAnswerError if a mode that does not decay is not kept, or if the Gramians cannot vouch for `error`.
    """
    from sylvnet.reduction.truncation import reduce_system  # it needs scipy, which is slow to import

    request = Request(order, error, bool(keep_unstable), bool(match_dc))
    return await reduce_system(as_system(model, "The model", e, pade), request, options)


def _blocking(function: Callable[P, Coroutine[Any, Any, T]]) -> Callable[P, T]:
    @wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        try:
            asyncio.get_running_loop()
        except RuntimeError:
            pass
        else:
            return _in_thread(function(*args, **kwargs))
        return asyncio.run(function(*args, **kwargs))

    wrapper.__name__ = wrapper.__qualname__ = function.__name__.removesuffix("_async")
    return wrapper


def _in_thread(work: Coroutine[Any, Any, T]) -> T:
    """Under a running loop, as in Jupyter. An interrupt cancels the work, which cleans up after itself."""
    loop = asyncio.new_event_loop()
    task = loop.create_task(work)
    try:
        with ThreadPoolExecutor(1) as pool:
            try:
                return pool.submit(loop.run_until_complete, task).result()
            finally:
                loop.call_soon_threadsafe(task.cancel)
    finally:
        loop.close()


solve = _blocking(solve_async)
lyapunov = _blocking(lyapunov_async)
gramian = _blocking(gramian_async)
check_stability = _blocking(check_stability_async)
reduce = _blocking(reduce_async)


def solve_sylvester(a: Any, b: Any, c: Any, **options: Unpack[Options]) -> Array:
    """X with A X + X B = C, like scipy's. Raises NoAnswerError where there is none."""
    return _answer(solve(a, b, c, **options))


def solve_continuous_lyapunov(a: Any, c: Any, *, e: Any = None, **options: Unpack[Options]) -> Array:
    """X with A X + X Aᵀ = C, like scipy's. Raises NoAnswerError where there is none."""
    return _answer(lyapunov(a, c, e=e, **_in_time_domain(options, False)))


def solve_discrete_lyapunov(a: Any, q: Any, *, e: Any = None, **options: Unpack[Options]) -> Array:
    """X with A X Aᵀ − X + Q = 0, like scipy's, whose methods mean `auto`. Raises NoAnswerError where there is none."""
    if str(options.get("method")).lower() in ("none", "direct", "bilinear"):
        options["method"] = "auto"
    return _answer(lyapunov(a, q, e=e, **_in_time_domain(options, True)))


def hankel_singular_values(a: Any, b: Any = None, c: Any = None, *, e: Any = None, **options: Unpack[Options]) -> Array:
    """The Hankel singular values of the system (A, B, C), largest first, from its two Gramians."""
    require_same_states(as_model(a).a, _port_matrix(a, b, "B"), _port_matrix(a, c, "C"))
    mass = _mass_matrix(a, e)
    values, doubt = hankel_values(
        gramian(a, b, e=e, **options), gramian(a, c, e=e, observability=True, **options), mass
    )
    if doubt:
        warnings.warn(doubt, RuntimeWarning, stacklevel=2)
    return values


def _answer(result: Result) -> Array:
    if (array := result.x) is None:
        raise NoAnswerError(result)
    if result.status == "rounding_limit":
        warnings.warn(result.message, RuntimeWarning, stacklevel=3)
    return array


def _mass_matrix(a: Any, e: Any) -> Matrix | None:
    model = as_model(a, e)
    return None if model.e is None else aligned({"A": model.a, "E": model.e}, {"A": "A", "E": "E"})[0]["E"]


def _in_time_domain(options: Options, discrete: bool) -> Options:
    if options.get("discrete") not in (None, discrete):
        raise InputError("This function's name sets the time domain. Leave out `discrete`, or call `lyapunov`.")
    return options | {"discrete": discrete}


def _port_matrix(a: Any, given: Any, name: str) -> Any:
    """The input or output matrix: as given, or else the system's own."""
    if given is None and not (is_system(a) and hasattr(a := state_space(a), name)):
        raise InputError("A Gramian needs F. Pass the input matrix, or a StateSpace in place of A.")
    return getattr(a, name) if given is None else given
