"""The questions that a job can ask: one row for each kind."""

from typing import Literal, NamedTuple

Kind = Literal["solve", "lyapunov", "gramian", "stability"]


class Question(NamedTuple):
    matrices: str
    """Their names, in the order of the command line."""
    gives: Literal["solution", "factor", "verdict"]
    title: str
    """With the words of the job's equation to fill in."""
    partition: str = "full"
    """The default."""
    method: str = "gmres"
    """What `auto` tries first."""
    settings: tuple[str, ...] = ()
    """Those that only some kinds take."""

    @property
    def has_b(self) -> bool:
        """Whether B is a matrix of its own. Otherwise it is Aᵀ, and X's rows and columns are the same states."""
        return "B" in self.matrices

    @property
    def gives_factor(self) -> bool:
        return self.gives == "factor"

    @property
    def gives_verdict(self) -> bool:
        return self.gives == "verdict"

    @property
    def right_degree(self) -> int:
        """The power of the given C or F in the right side."""
        return 1 if "C" in self.matrices else 2 if "F" in self.matrices else 0

    def noun(self, axis: str) -> str:
        """What a row or a column of X is called."""
        return axis if self.has_b else "state"


KINDS: dict[Kind, Question] = {
    "solve": Question("ABC", "solution", "{sylvester} = C", "columns", settings=("least_squares", "asynchronous")),
    "lyapunov": Question("AC", "solution", "{lyapunov} = C", settings=("least_squares", "asynchronous", "descriptor")),
    "gramian": Question(
        "AF",
        "factor",
        "The Gramian, {lyapunov} = {sign}F Fᵀ",
        method="lowrank",
        settings=("descriptor", "share_interfaces"),
    ),
    "stability": Question(
        "A",
        "verdict",
        "The stability of {system}",
        settings=(
            *("margin", "allow_marginal", "band", "damping", "external", "units", "pade"),
            *("descriptor", "explain", "cases", "share_matrix"),
        ),
    ),
}
