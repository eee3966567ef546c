"""What a verdict says. Each sentence claims only what its certificates prove."""

from sylvnet.nodes.algebra.equation import Equation
from sylvnet.nodes.methods.answer import Answer
from sylvnet.nodes.methods.run import Run
from sylvnet.schemas.base import counted
from sylvnet.schemas.job import Job
from sylvnet.schemas.secrecy import LARGEST_DISCRETE_MARGIN

_SLOW_GROWTH = 28  # doublings. Growth that takes more to show is about as slow as the default band of a sealed run
_WIDE = "Rounding allows none narrower, so it may hold a chain of integrators or growing modes."
_WHY_NO_ADVICE = {
    "chain": _WIDE,
    "unchecked": (
        f"{_WIDE} With share_modes = 1 and share_matrix = true, the nodes can look closer. If you know that it holds "
        "only integrators, give it as --band."
    ),
    "off centre": "Rounding allows none narrower. By their mean, these are not all integrators, and some may grow.",
    "crowded": (
        "Rounding allows none narrower, and other modes may be nearly as slow, so it may hold real dynamics. If you "
        "know that it does not, give it as --band."
    ),
}
_IF_INTEGRATORS = "If you expect K free integrators, such as an angle reference, pass --allow-marginal K."


def explain(run: Run, equation: Equation, answer: Answer, own: Answer | None, remedy: str) -> str:
    """`own` is the verdict on A itself, where A misses a margin or a damping ratio."""
    job, count = run.job, answer.marginal_modes
    if answer.is_verdict:
        return _state(job, equation, answer, own)
    if count > 0:
        found = f"{_in_band(equation, answer, 0.0 if job.damping else answer.shift)}, and none lies beyond it."
        if answer.band_kind:
            return f"{found} {_WHY_NO_ADVICE[answer.band_kind]}"
        advice = f"{found} If you expect that, as of a grid's angle reference, pass --allow-marginal {count}."
        if answer.unstable_modes > 0:
            advice += f" If A's numbers are exact, it has {counted(answer.unstable_modes, 'slowly growing mode')}."
        return advice
    if run.out_of_rounds:
        return f"no certificate within {job.max_rounds:,} rounds. Raise --max-rounds."
    return f"no certificate was found, also not at the edges of a band around the boundary. {remedy}."


def explain_sealed(job: Job, equation: Equation, answer: Answer, own: Answer | None, doublings: int) -> str:
    """`doublings` are those of the last series, which all nodes know."""
    if not answer.is_verdict and own and own.status == "marginal":
        found = f"{_in_band(equation, own, 0.0)}, and none lies beyond it."
        if job.discrete and job.margin > LARGEST_DISCRETE_MARGIN:
            return f"{found} Beside such modes, a sealed run can test a margin of up to {LARGEST_DISCRETE_MARGIN}."
        return f"{found} No test shows whether the others meet the margin."
    if not answer.is_verdict:
        causes, remedy = "A may be marginal or nearly so", f" {_IF_INTEGRATORS}"
        if job.allow_marginal:
            causes = f"A may have an undamped oscillation or more than {counted(job.allow_marginal, 'marginal mode')}"
            remedy = ""
        return (
            f"no test holds. A sealed run keeps the reason secret: {causes}, or its rates may span more than the "
            f"sealed arithmetic holds.{remedy}"
        )
    words = _state(job, equation, answer, own)
    if answer.status == "marginal" and not job.band:
        size = "1" if job.discrete else "the size of the balanced A"
        if answer.shift and not job.discrete:
            size += " and the margin"
        return (
            f"{words} ε is secret, and below 2e-10 times {size}. Where rounding needs more, as for a hidden chain of "
            "integrators, it is below 1/250 of the slowest other decay rate instead."
        )
    if answer.status == "unstable" and not (job.allow_marginal or job.margin) and doublings >= _SLOW_GROWTH:
        return (
            f"{words} It took {doublings} doublings to show, so it may be a mode at zero that an error in the model's "
            f"numbers has moved. {_IF_INTEGRATORS}"
        )
    return words


def _state(job: Job, equation: Equation, answer: Answer, own: Answer | None) -> str:
    """For a verdict of any method."""
    measure, line = equation.words.measure, equation.level(job.margin)
    if answer.status == "marginal":
        return _marginal(job, equation, answer)
    if answer.status == "stable":
        bound = f"a damping ratio above {job.damping:g}" if job.damping else f"{measure} below {line}"
        return f"every eigenvalue of A has {bound}."
    bound = f"a damping ratio below {job.damping:g}" if job.damping else f"{measure} above {line}"
    failure = f"A has {_failing(answer)} with {bound}."
    if answer.marginal_modes > 0:
        failure += f" Besides, {_in_band(equation, answer, job.margin)}."
    if not (job.margin or job.damping):
        return failure
    if own and own.status == "unstable":
        growth = f"A has {_failing(own)} with {measure} above {equation.level(0)}, so a mode grows."
        return f"{growth} In all, {failure}" if answer.unstable_modes > own.unstable_modes else growth
    if job.margin:
        failure += f" So A does not decay at the rate {job.margin:g}."
    if own is None and job.explain and job.margin:
        return failure  # the worst mode tells whether one grows
    return f"{failure} {_without_growth(job, equation, answer, own)}"


def _without_growth(job: Job, equation: Equation, answer: Answer, own: Answer | None) -> str:
    if own is None:
        return f"A mode may also grow: run without {'--damping' if job.damping else '--margin'} to find out."
    if own.status == "stable":
        return "No mode grows: A itself is stable."
    if own.status != "marginal":
        return "Whether a mode grows is not decided."
    words = f"No mode grows beyond a band: {_in_band(equation, own, 0.0)}."
    if job.margin and own.marginal_modes <= job.allow_marginal:
        return f"{words} That is allowed, but other modes miss the margin too."
    if job.margin and own.marginal_modes == answer.unstable_modes and not own.band_kind and not job.is_sealed:
        return (
            f"{words} If you expect that, as of a grid's angle reference, pass --allow-marginal {own.marginal_modes}."
        )
    return words


def _marginal(job: Job, equation: Equation, answer: Answer) -> str:
    band, measure = _width(answer), equation.words.measure
    others = equation.level(job.margin) if job.margin and not answer.shift else "it"
    if others != "it" and job.is_sealed:
        others += f" + {band}"
    words = f"{_in_band(equation, answer, answer.shift)}, and all others have {measure} below {others}."
    if answer.shift:
        return f"{words} So a mode in the band may miss the margin by {band}."
    growth, time = (f"(1 + {band})^k", "k") if job.discrete else (f"exp({band} t)", "t")
    if answer.marginal_modes > 1:
        growth += f", times a power of {time}"
    words += f" That allows growth as fast as {growth}."
    if job.damping:
        words += f" None lies more than {band} outside the damping ratio of {job.damping:g}."
    return words


def _in_band(equation: Equation, answer: Answer, shift: float) -> str:
    count, band = answer.marginal_modes, f"{equation.level(shift)} ± {_width(answer)}"
    verb = "has" if count == 1 else "have"
    return f"{_eigenvalues(count)} of A {verb} {equation.words.measure} in the band {band}"


def _width(answer: Answer) -> str:
    """The default band of a sealed run is secret."""
    return f"{answer.band:g}" if answer.band else "ε"


def _failing(answer: Answer) -> str:
    return f"{'' if answer.modes_exact else 'at least '}{_eigenvalues(answer.unstable_modes)}"


def _eigenvalues(count: int) -> str:
    return f"{count} eigenvalue{'' if count == 1 else 's'}"
