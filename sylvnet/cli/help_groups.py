"""How `--help` lists a command's flags: in groups, the question first, and without those that do not apply."""

from typing import Any

from typer.core import TyperCommand

from sylvnet.schemas.kinds import KINDS, Kind
from sylvnet.schemas.methods import METHODS

_GROUPS = {
    "The question": "job margin damping allow-marginal band explain cases order error keep-unstable match-dc "
    "observability hankel least-squares compare",
    "The model": "model a b c e f discrete pade external withhold derivatives states",
    "The method and its secrecy": "method collusion share-modes share-interfaces collect max-runs tol",
    "Output": "out report json log-format exit-zero",
    "Who holds what": "nodes blocks partition graph inner-graph",
    "The network": "address coordinator bind hosts",
    "Limits, and where it runs": "max-rounds memory timeout checkpoint-interval backend scheduler",
    "The paper's flows": "gain step symmetric symmetry-gain asynchronous initial seed flow",
}
_ORDER = {f"--{flag}": title for title, flags in _GROUPS.items() for flag in flags.split()}
_OTHERS = "Options"
_FEWEST_GROUPED = 7  # flags
_OF_FLOWS = {flag for flag, title in _ORDER.items() if title == "The paper's flows"}


def _not_for(kind: Kind) -> set[str]:
    """Settings that the kind refuses. Only an equation is ever a reason to choose a flow."""
    question = KINDS[kind]
    of_kinds = {setting for row in KINDS.values() for setting in row.settings} - {*question.settings}
    of_methods = {setting for row in METHODS.values() for setting in row.settings}
    of_methods -= {setting for row in METHODS.values() if kind in row.kinds for setting in row.settings}
    flags = {"--" + setting.replace("_", "-") for setting in of_kinds | of_methods}
    return flags | (set() if question.gives == "solution" else {*_OF_FLOWS, "--inner-graph"})


_HIDDEN: dict[str, set[str]] = {kind: _not_for(kind) for kind in KINDS}
_HIDDEN["reduce"] = _HIDDEN["gramian"] - {"--pade"}


class GroupedHelp(TyperCommand):
    """A hidden flag still works."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        hidden, places = _HIDDEN.get(self.name or "", ()), list(_ORDER)
        shown = [own for own in self.get_params(ctx) if own.opts[0] not in hidden and own.get_help_record(ctx)]
        flags = [own for own in shown if own.param_type_name == "option"]
        sections = {"Arguments": [own for own in shown if own not in flags]}
        if len(flags) >= _FEWEST_GROUPED:
            for own in sorted(
                (own for own in flags if own.opts[0] in _ORDER), key=lambda own: places.index(own.opts[0])
            ):
                sections.setdefault(_ORDER[own.opts[0]], []).append(own)
                flags.remove(own)
        for title, members in (sections | {_OTHERS: flags}).items():
            if members:
                with formatter.section(title):
                    formatter.write_dl([own.get_help_record(ctx) for own in members])
