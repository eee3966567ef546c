"""What a verdict says. Each sentence claims only what its certificates prove."""

from sylvnet.nodes.algebra.equation import Equation
from sylvnet.nodes.methods.answer import Answer
from sylvnet.nodes.methods.run import Run
from sylvnet.schemas.base import counted
from sylvnet.schemas.job import Job


def explain(run: Run, equation: Equation, answer: Answer, remedy: str, *, is_widened: bool) -> str:
    job = run.job
    if answer.is_verdict:
        return state(job, equation, answer, f"{answer.band:g}")
    if answer.marginal_modes > 0:
        count = answer.marginal_modes
        found = f"{_in_band(job, equation, count, f'{answer.band:g}')}, and none lies beyond it."
        if is_widened:
            return f"{found} Rounding allows none narrower, so it may hold a chain of integrators or growing modes."
        return f"{found} If you expect that, as of a grid's angle reference, pass --allow-marginal {count}."
    if run.out_of_rounds:
        return f"no certificate within {job.max_rounds:,} rounds. Raise --max-rounds."
    return f"no certificate was found, also not at the edges of a band around the boundary. {remedy}."


def explain_sealed(job: Job, equation: Equation, answer: Answer) -> str:
    if answer.is_verdict:
        sizes = "1" if job.discrete else "the size of the balanced A" + " and the margin" * bool(job.margin)
        secret = (
            f" ε is secret, and below 2e-10 times {sizes}. Where rounding needs more, as for a hidden chain of "
            "integrators, it is below 1/250 of the slowest other decay rate instead."
        )
        is_secret = answer.status == "marginal" and not job.band
        return state(job, equation, answer, f"{job.band:g}" if job.band else "ε") + secret * is_secret
    causes = (
        f"A may have an undamped oscillation or more than {counted(job.allow_marginal, 'marginal mode')}"
        if job.allow_marginal
        else "A may be marginal or nearly so"
    )
    remedy = " If you expect K free integrators, such as an angle reference, pass --allow-marginal K."
    return (
        f"no test holds. A sealed run keeps the reason secret: {causes}, or its rates may span more than the sealed "
        f"arithmetic holds.{remedy * (not job.allow_marginal)}"
    )


def state(job: Job, equation: Equation, answer: Answer, band: str) -> str:
    """For a verdict of any method."""
    measure, line = equation.words.measure, equation.level(job.margin)
    if answer.status == "marginal":
        sector = f" None lies more than {band} outside the damping ratio of {job.damping:g}." * bool(job.damping)
        modes = f"{_in_band(job, equation, answer.marginal_modes, band)}, and all others have {measure} below it."
        return modes + _growth_allowed(job, answer, band) + sector
    if answer.status == "stable":
        bound = f"a damping ratio above {job.damping:g}" if job.damping else f"{measure} below {line}"
        return f"every eigenvalue of A has {bound}."
    modes = f"{'' if answer.modes_exact else 'at least '}{_eigenvalues(answer.unstable_modes)}"
    if job.damping:
        return f"A has {modes} with a damping ratio below {job.damping:g}. Run without --damping for its own verdict."
    caveat = f" So A does not decay at the rate {job.margin:g}; run without --margin for its own verdict."
    nearby = f" Besides, {_in_band(job, equation, answer.marginal_modes, band)}." if answer.marginal_modes > 0 else ""
    return f"A has {modes} with {measure} above {line}.{nearby}" + (caveat if job.margin else "")


def _growth_allowed(job: Job, answer: Answer, band: str) -> str:
    if job.margin:
        return f" So a mode in the band may miss the margin by {band}."
    growth, time = (f"(1 + {band})^k", "k") if job.discrete else (f"exp({band} t)", "t")
    chain = f", times a power of {time}" * (answer.marginal_modes > 1)
    return f" That allows growth as fast as {growth}{chain}."


def _in_band(job: Job, equation: Equation, count: int, band: str) -> str:
    measure, line = equation.words.measure, equation.level(job.margin)
    return f"{_eigenvalues(count)} of A {'has' if count == 1 else 'have'} {measure} in the band {line} ± {band}"


def _eigenvalues(count: int) -> str:
    return f"{count} eigenvalue{'s' * (count != 1)}"
