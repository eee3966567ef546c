"""Which of a file's variables belong to the model of a state matrix."""

from sylvnet.files.fields import NAMES_IF_TEXT, Role, role_of
from sylvnet.files.variables import Text, Variables, field_of

_NEVER_TEXT = ("E", "Ts")  # text under these names is a mistake, and to pass it over would change the model


def beside(found: Variables, key: str, role: Role) -> list[str]:
    """Those with this role in the struct of `key`, or failing that in one around it."""
    return next(filter(None, _by_scope(found, key, role)), [])


def _by_scope(found: Variables, key: str, role: Role) -> list[list[str]]:
    """From the innermost struct outwards, up to one that has an A of its own."""
    fields = key.split(".")[:-1]
    own, *outer = ("".join(f"{field}." for field in fields[:depth]) for depth in range(len(fields), -1, -1))
    scopes = [[own, f"{own}lti."]]  # there, ss objects of the old kind keep all but their matrices
    for scope in outer:
        if f"{scope}A" in found or f"{scope}a" in found:
            break
        scopes.append([scope])
    return [
        _distinct([name for name in found for scope in group if name != key and _plays(found, name, scope, role)])
        for group in scopes
    ]


def _plays(found: Variables, name: str, scope: str, role: Role) -> bool:
    if not name.startswith(scope):
        return False
    field, _, member = name.removeprefix(scope).partition(".")
    is_text = isinstance(found[name], Text)
    if role is Role.DELAY:  # in any form, such as a struct with a field for each kind
        return role_of(field) is role or (scope.endswith("lti.") and field == "Td")
    if member or (is_text and role not in Role.TEXT and field not in _NEVER_TEXT):
        return False
    return role_of(field) is role or (is_text and field.partition("{")[0].lower() == NAMES_IF_TEXT.get(role))


def _distinct(names: list[str]) -> list[str]:
    """Beside E, an e is something else, and so is a ts beside Ts."""
    usual = {name.lower(): name for name in names if field_of(name) in ("E", "Ts", "dt")}
    return [name for name in names if usual.get(name.lower(), name) == name]
