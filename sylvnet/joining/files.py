"""Reading and writing the small files of this package."""

import os
from contextlib import suppress
from pathlib import Path

import tomli_w

from sylvnet.files.cases import is_pattern, matches
from sylvnet.files.read import locate
from sylvnet.runtime.cluster_file import read_any_toml, read_toml, require_known_version
from sylvnet.runtime.relocation import relocated
from sylvnet.runtime.storage import atomic_write
from sylvnet.runtime.text import read_text
from sylvnet.schemas.card import CARD_FILE, CARD_VERSION, OWN_MODEL_FILE, OWN_MODEL_VERSION, Card, OwnModel
from sylvnet.schemas.errors import InputError

_HEADING = "# Written by `sylvnet card`. "
_ASK = "Name a member's card.toml, which `sylvnet card` makes."


def read_card(path: Path) -> Card:
    """From the file, or from the folder that has it."""
    path = path / CARD_FILE if path.is_dir() else path
    fields = read_any_toml(path, _ASK)
    if "secret_key" in fields:
        raise InputError(f"{path} is a secret key, which must never leave its owner. {_ASK}")
    if "public_key" not in fields:
        raise InputError(f"{path} is not a card. {_ASK}")
    require_known_version(fields, CARD_VERSION, path)
    return Card.checked(fields, str(path))


def read_own_model(folder: Path) -> OwnModel | None:
    """If the folder has the card of an owner. Its model is where it lies for this folder, which may be a copy."""
    if not (folder / CARD_FILE).exists() or read_card(folder).states is None:
        return None
    path = folder / OWN_MODEL_FILE
    own = OwnModel.checked(read_toml(path, OWN_MODEL_VERSION, "Make the card anew, with --model."), str(path))
    if not os.path.isabs(own.model):
        return own
    model = relocated(Path(own.model), Path(own.folder) if own.folder else None, folder, is_there)
    return own.model_copy(update={"model": str(model)})


def is_there(model: Path | str) -> bool:
    """Whether a model's argument leads to any file."""
    try:
        return bool(matches(str(model)) if is_pattern(str(model)) else locate(str(model))[0])
    except InputError:
        return False


def write_card(folder: Path, card: Card, own: OwnModel | None) -> None:
    files: dict[Path, Card | OwnModel] = ({folder / OWN_MODEL_FILE: own} if own else {}) | {folder / CARD_FILE: card}
    for path in files:
        require_replaceable(path, _HEADING, "move it away")
    for path, model in files.items():
        fields = {"version": model.version} | model.model_dump(exclude_defaults=True)
        heading = _HEADING + ("It is public." if model is card else "Keep it to yourself.")
        write_text(path, f"{heading}\n{tomli_w.dumps(fields)}", private=model is not card)
    if not own:
        with suppress(InputError):
            require_replaceable(folder / OWN_MODEL_FILE, _HEADING)
            (folder / OWN_MODEL_FILE).unlink(missing_ok=True)


def write_text(path: Path, text: str, *, private: bool = False) -> None:
    try:
        with atomic_write(path, private=private) as file:
            file.write(text.encode())
    except UnicodeError:
        raise InputError(f"Cannot write {path}, as a file name in it is not valid text. Rename that file.") from None
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Name a writable place with room.") from None


def require_replaceable(path: Path, heading: str, remedy: str = "name another file") -> None:
    """Only what the same command has written, which starts with this line, is written over."""
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"Cannot write {path}: the folder {path.parent} is missing or read-only. Create it first.")
    try:
        is_ours = not path.exists() or (path.is_file() and read_text(path, 256 << 20).startswith(heading))
    except InputError:
        is_ours = False
    if not is_ours:
        raise InputError(f"{path} exists, and this command did not write it. It is kept: {remedy}.")
