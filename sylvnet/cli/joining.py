"""The three commands by which separate owners form a cluster."""

import os
import shlex
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from textwrap import fill
from typing import Annotated, Any

import typer

from sylvnet.cli.flags import VerdictFlags, external_names, with_flag_groups
from sylvnet.cli.inputs import show_notes
from sylvnet.cli.members import Folder
from sylvnet.cli.owner_data import own_shard, store_shard
from sylvnet.cli.sources import read_origin
from sylvnet.files.cases import cases_of, is_pattern, matches
from sylvnet.joining import words
from sylvnet.joining.adoption import check_place, place_of
from sylvnet.joining.assembly import assemble, units_of
from sylvnet.joining.cards import newly_shown, own_model, public_fields, require_unchanged
from sylvnet.joining.files import read_card, read_own_model, require_replaceable, write_card, write_text
from sylvnet.joining.own_copy import adopt, earlier_cluster, with_own_cap
from sylvnet.local.folders import cluster_text
from sylvnet.nodes.algebra.share import Shard
from sylvnet.nodes.daemon.origin import files_of
from sylvnet.runtime.cluster_file import CLUSTER_FILE, read_cluster
from sylvnet.runtime.key_file import keys_in, load_keys
from sylvnet.runtime.state_folder import inspect
from sylvnet.runtime.text import read_text
from sylvnet.schemas.card import CARD_FILE, Card, OwnModel
from sylvnet.schemas.cluster import Cluster
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.job import Job
from sylvnet.schemas.look_alikes import require_visible
from sylvnet.schemas.methods import Method
from sylvnet.schemas.terms import spoken_fingerprint

_HEADING = "# Written by `sylvnet cluster`.\n"
_ANY_KEY = "0" * 40


def _names(help_text: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar="NAME,...", help=help_text)


def _default(setting: str) -> Any:
    return Job.model_fields[setting].default


def card(
    folder: Folder,
    model: Annotated[
        str | None, typer.Option(metavar="FILE", help="Your subsystem, perhaps with {case}. A helper has none.")
    ] = None,
    address: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Where the others reach you. Without it, you only dial out.")
    ] = None,
    coordinator: Annotated[bool, typer.Option("--coordinator", help="Make the coordinator's card.")] = False,
    external: Annotated[list[str] | None, _names("Inputs that no other owner feeds. They are held at zero.")] = None,
    withhold: Annotated[list[str] | None, _names("Outputs that no other owner is to use or know of.")] = None,
    derivatives: Annotated[
        list[str] | None, _names("Further inputs whose derivatives you need. `join` says if there are any.")
    ] = None,
    states: Annotated[
        int | None, typer.Option(metavar="N", min=0, help="Show this bound, and not your true number of states.")
    ] = None,
) -> None:
    """Make this member's key and its public card.

    The member's name is the folder's. A key that is there already is kept.

    \b
    Example:
      sylvnet card north --model north.mat --states 20
      sylvnet card helper --address helper.example.org:7010
    """
    if model is None and (external or withhold or derivatives or states is not None):
        raise InputError("--external, --withhold, --derivatives and --states are about a model. Add --model FILE.")
    lists = (external_names(given) or () for given in (external, withhold, derivatives))
    own = None if model is None else own_model(folder, model, *lists)
    fields, notes = public_fields(own, states) if own else ({}, [])
    fields |= {"name": Path(os.path.abspath(folder)).name, "address": address, "coordinator": coordinator}
    Card.checked(fields | {"public_key": _ANY_KEY}, f"The card of {folder}")  # before there is a folder to leave behind
    require_visible([fields["name"]], "The card")
    made, is_new = Card.checked(fields | {"public_key": keys_in(folder).public}), not (folder / CARD_FILE).exists()
    warnings = newly_shown(folder, made)
    write_card(folder, made, own)
    if own and states is None:
        notes.append("The card shows your true number of states. To show a higher bound, pass --states N.")
    show_notes(notes)
    if own:
        print(f"Read {own.model}.")
    _section(
        f"Wrote {folder / CARD_FILE}{'' if is_new else ' anew, with the same key'}. It shows:",
        words.card_lines(made, own),
    )
    print(
        *(words.off_the_card(own) if own else ()),
        "Send that file alone to whoever runs `sylvnet cluster`. Then run `sylvnet join` with the cluster file.",
        sep="\n",
    )
    for warning in warnings:
        typer.echo(f"warning: {warning}", err=True)


@with_flag_groups
def cluster(
    cards: Annotated[list[Path], typer.Argument(metavar="CARD...", help="Every member's card, the coordinator's too.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The cluster file to write.")],
    question: VerdictFlags,
    cases: Annotated[
        list[str] | None, _names("Run only these cases, or those of a path with {case}. Default: all on the cards.")
    ] = None,
    discrete: Annotated[bool, typer.Option("--discrete", help="Models with no sampling time are discrete.")] = False,
    method: Annotated[Method, typer.Option(help="Only sealed keeps the models secret.")] = "sealed",
    collusion: Annotated[
        int, typer.Option(metavar="T", help="Secrecy holds against any T members together.")
    ] = _default("collusion"),
    max_runs: Annotated[
        int, typer.Option(metavar="N", help="The most sealed runs on one model, restarts included.")
    ] = _default("max_runs"),
    share_modes: Annotated[
        float, typer.Option(metavar="FRACTION", help="Under an open method: how many modes one node may see.")
    ] = _default("share_modes"),
    collect: Annotated[
        bool, typer.Option("--collect", help="Under an open method: the coordinator may have the certificate.")
    ] = False,
    memory: Annotated[
        float, typer.Option(metavar="MB", help="What a node may use for a study's cases, or for a Krylov basis.")
    ] = _default("memory"),
    max_rounds: Annotated[int, typer.Option(help="Give up after this many rounds.")] = _default("max_rounds"),
    timeout: Annotated[
        float, typer.Option(metavar="SECONDS", help="How long a member may stay away, once all have met.")
    ] = _default("timeout"),
    name: Annotated[str | None, typer.Option(help="The cluster's name, for its reports.")] = None,
) -> None:
    """Write the cluster file from the members' cards and the question.

    \b
    Example:
      sylvnet cluster cards/*.toml --explain --out cluster.toml
    """
    require_replaceable(out, _HEADING)
    asked = [own for text in external_names(cases) or () for own in (matches(text) if is_pattern(text) else [text])]
    settings = {"method": method, "collusion": collusion, "max_runs": max_runs, "share_modes": share_modes}
    settings |= {"collect": collect, "memory": memory, "max_rounds": max_rounds, "timeout": timeout}
    job = question.settings() | settings | {"discrete": discrete, "cases": sorted({*asked})}
    members = list(map(read_card, cards))
    made = assemble(members, job, name)
    show_notes(units_of(members)[1])
    write_text(out, _HEADING + cluster_text(made))
    _describe(made)
    links = [words.link_line(made, node) for node in range(len(made.nodes))]
    _section("The links:", [*links, f"all dial the coordinator at {made.coordinator.address}"])
    print(
        f"The job is {'sealed' if made.job.is_sealed else 'NOT sealed'}. Its fingerprint is {spoken_fingerprint(made)}."
    )
    print(f"Wrote {out}. Send it to every member, who then runs `sylvnet join`.")


def join(
    folder: Folder,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The cluster file.")],
    compose: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write this member's compose file.")] = None,
    systemd: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write its systemd unit.")] = None,
    max_runs: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="Your own cap on sealed runs. Without it, a new file raises no cap."),
    ] = None,
) -> None:
    """Adopt a cluster file, say what it discloses, and build the shard from the card's model.

    Nothing is sent until you start the member. Run it again after your model has changed, or for a new question.

    \b
    Example:
      sylvnet join north cluster.toml
    """
    from sylvnet.local.services import OWN_HEADING, own_compose, own_unit

    if compose and systemd and compose.absolute() == systemd.absolute():
        raise InputError(f"--compose and --systemd both name {compose}. Give each its own file.")
    if not (folder / CARD_FILE).exists():
        raise InputError(f"{folder} has no card. Make one with `sylvnet card`, or copy the file there and use `shard`.")
    own_card, sent, earlier = read_card(folder), read_cluster(file), earlier_cluster(folder)
    require_visible((name for name in sent.plan.names if not (earlier and name in earlier.plan.names)), file)
    node = place_of(load_keys(folder).public, sent, folder, file)
    own = read_own_model(folder)
    check_place(own_card, own, sent, node, file)
    new = with_own_cap(sent, folder, max_runs) if own or max_runs else sent
    _require_stopped(folder)
    origin = read_origin(folder, new.plan, [own.model] if own else [], is_joined=True)
    shard = _shard_of(folder, own_card, own, new, node) if own and node is not None else None
    texts = {compose: own_compose(new, node, folder.absolute(), files_of(origin, folder))} if compose else {}
    texts |= {systemd: own_unit(new, node, folder.absolute())} if systemd else {}
    for path in texts:
        require_replaceable(path, OWN_HEADING)

    _describe(new)
    _section("Who will learn what:", words.disclosure(new))
    if (folder / CLUSTER_FILE).exists():
        changes = words.changes(earlier, new) if earlier else ["the earlier file cannot be read"]
        _section("Changed since you last joined, while your key stays the same:", changes or ["nothing"])
    if max_runs is None and new is not sent:
        print(
            f"{file} allows {sent.job.max_runs:,} sealed runs, and your cap stays at {new.job.max_runs:,}. To raise "
            "it, join with --max-runs."
        )
    for line in [
        *(words.off_the_card(own) if own else ()),
        *([] if node is None else [f"{words.link_line(new, node)}."]),
    ]:
        print(line)
    adopt(folder, read_text(file, 256 << 20, fallback="utf-8") if new is sent else cluster_text(new))
    if shard is not None and node is not None:
        store_shard(folder, new, node, shard, origin)
    for path, text in texts.items():
        write_text(path, text)
        print(f"Wrote {path}.")
    print(f"The fingerprint is {spoken_fingerprint(new)}. Compare it with every other member's, by telephone.")
    print(
        f"If all agree, start with: {shlex.join(['sylvnet', 'coordinator' if node is None else 'node', str(folder)])}"
    )


def _shard_of(folder: Path, own_card: Card, own: OwnModel, new: Cluster, node: int) -> Shard:
    try:
        if not own_card.cases and cases_of(own.model):
            raise InputError(f"{own.model} has cases, and the card has none. Make the card anew.")
        return own_shard(new.plan, node, own.model, {}, own)
    except InputError:
        require_unchanged(folder, own_card, own)  # the remedies of `shard` are for a file that is written by hand
        raise


def _require_stopped(folder: Path) -> None:
    is_running = False
    with suppress(InputError):
        is_running = inspect(folder)[1]
    if is_running:
        raise InputError(f"{folder} is in use by a running sylvnet, which would keep the old file. Stop that first.")


def _describe(made: Cluster) -> None:
    print(*words.question(made.job), sep="\n")
    _section("The members:", words.member_lines(made))
    _section("The wiring:", words.wiring_lines(made))


def _section(title: str, lines: Iterable[str]) -> None:
    wrapping: dict[str, Any] = {"break_long_words": False, "break_on_hyphens": False}
    print(
        title,
        *(fill(line, 110, initial_indent="  - ", subsequent_indent="    ", **wrapping) for line in lines),
        sep="\n",
    )
