"""From an owner's files to its node's shard, checked against the cluster file."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path

import numpy as np
import typer

from sylvnet.cli.inputs import show_notes, source_of
from sylvnet.files.cases import cases_of, is_pattern, side_by_side
from sylvnet.files.common_time import has_time, in_time_unit, is_same_time
from sylvnet.files.common_units import in_units, port_units
from sylvnet.files.fields import Role, role_of
from sylvnet.files.labels import COLUMNS, ROWS, Labelled, Labels, require_same_places
from sylvnet.files.matrices import as_labelled, shape_of
from sylvnet.files.model import Model, read_model, read_state_names, require_time_domain, state_matrix
from sylvnet.files.read import locate, read_value, read_variables
from sylvnet.files.signal_names import names_for
from sylvnet.files.system import System, read_system, with_open_ports
from sylvnet.files.variables import numeric
from sylvnet.joining.cards import shown_system
from sylvnet.nodes.algebra.share import Shard, of_all_cases
from sylvnet.nodes.daemon.model_marks import carry_count, run_limit_in
from sylvnet.nodes.daemon.origin import files_of
from sylvnet.nodes.daemon.shard_file import save_shard, shard_digest
from sylvnet.schemas.base import Matrix, counted, some_of
from sylvnet.schemas.card import OwnModel
from sylvnet.schemas.cluster import Cluster
from sylvnet.schemas.errors import InputError, naming_case
from sylvnet.schemas.job import Job
from sylvnet.schemas.plan import Part, Plan
from sylvnet.schemas.shard import SHARD_FILE, Origin, ShardManifest
from sylvnet.schemas.signal_units import unstated_notes
from sylvnet.schemas.signals import Ports
from sylvnet.schemas.subsystem_plan import SubsystemPlan
from sylvnet.sharding.derivatives import as_listed, given_ports
from sylvnet.sharding.problem import cut
from sylvnet.sharding.subsystems import Owned, listing_notes, stored_names

_EVERYWHERE = "under [job] in every cluster.toml"


def own_shard(
    plan: Plan, node: int, model: str | None, given: Mapping[str, str], own_model: OwnModel | None = None
) -> Shard:
    """`given` has the arguments of the matrices' own flags. With `own_model`, the block is only a bound."""
    arguments, listed = [model, *given.values()], plan.job.cases

    @cache
    def of_one_case(model: str | None, *others: str) -> Shard:
        own = dict(zip(given, others, strict=True))
        if isinstance(plan, SubsystemPlan):
            return _subsystem_shard(plan, node, model, own, own_model)
        return _rows_shard(plan, node, model, own)

    if not listed:
        if patterns := list(filter(is_pattern, arguments)):
            raise InputError(f"{patterns[0]} stands for cases, and the job has none. List them as cases {_EVERYWHERE}.")
        return of_one_case(*arguments)
    found, shards = list(map(cases_of, arguments)), []
    by_case = side_by_side(arguments, found, list(map(str, arguments)), listed)
    if unlisted := sorted({name for own in found for name in own or ()} - {*listed}):
        show_notes([f"cluster.toml does not list the cases {some_of(map(repr, unlisted))}, so they are left out."])
    for name, own in by_case.items():
        with naming_case(name):
            shards.append(of_one_case(*own))
    return of_all_cases(shards)


def _subsystem_shard(
    plan: SubsystemPlan, node: int, model: str | None, given: Mapping[str, str], own_model: OwnModel | None
) -> Shard:
    holder, job, block = plan.names[node], plan.job, len(plan.blocks[node])
    if model is None or given:
        raise InputError(f"In this job {holder} supplies {plan.holdings(node)}. Give --model FILE, and nothing else.")
    system = shown_system(own_model, model, job.pade) if own_model else read_system(model, pade=job.pade)
    system = in_time_unit(system, job.time_unit, job.discrete) if job.time_unit else system
    ports = given_ports(system, plan.ports[node])
    system = _in_the_jobs_units(system, ports, plan)
    show_notes(system.model.notes)
    if has_time(system):
        _check_time(system.model, job)
    if system.model.dt > 0 and job.sampling_time is None:
        raise InputError(
            f"{model} has the sampling time {system.model.dt:.12g}, and the job names none that the other owners "
            f"could be held to. Set sampling_time = {system.model.dt!r} {_EVERYWHERE}."
        )
    own = Owned.listed(system, ports, holder)
    show_notes(listing_notes(system, own.ports))
    # An open job can take an E that only the loop makes regular, if the block counts all its variables.
    if job.is_sealed or own_model or own.ports != plan.ports[node] or own.order != block:
        own = as_listed(own, plan, node, has_card=bool(own_model))
    states = len(own.states)
    fits = states == block or (bool(job.cases or own_model) and states < block)
    if fits and (job.is_sealed or own.order != block):
        own = own.without_e().padded(block)
    if own.order != block:
        size = counted(states, "state") + f" among {own.order} variables" * (own.order != states)
        remedy = f"Set block = {states} in every copy, and n to the sum of the blocks."
        raise InputError(
            f"{model} has {size}, and cluster.toml gives {holder} a block of {block}. "
            + ("Make the card anew, and send it to whoever runs `sylvnet cluster`." if own_model else remedy)
        )
    return own.shard()


def _in_the_jobs_units(system: System, listed: Ports, plan: SubsystemPlan) -> System:
    """Ports without names are those that the cluster file lists, in its order."""
    inputs, outputs = (
        own or (names if len(names) == count else None)
        for own, names, count in (
            (system.inputs, listed.inputs, system.b.shape[1]),
            (system.outputs, listed.outputs, system.c.shape[0]),
        )
    )
    named, units = system._replace(inputs=inputs, outputs=outputs), plan.job.units or {}
    joined = [port for ports in port_units(named) for port in ports if port.signal in plan.wiring.signals]
    if unchecked := [f"{port.signal!r} in {port.unit}" for port in joined if port.unit and port.signal not in units]:
        typer.echo(
            f"warning: {system.model.source} has {some_of(unchecked)}, and cluster.toml names no unit there, so "
            f"nothing checks that the other owners count alike. Make the cards anew, or list the units {_EVERYWHERE}.",
            err=True,
        )
    show_notes(unstated_notes(joined, units))
    return in_units(named, units)._replace(inputs=system.inputs, outputs=system.outputs)


def _rows_shard(plan: Plan, node: int, model: str | None, given: Mapping[str, str]) -> Shard:
    """`model` stands for whichever of A, E and F is not given, and A's file for E."""
    holder, job, parts = plan.names[node], plan.job, plan.parts(node)
    arguments = (dict.fromkeys(parts.keys() & "AEF", model) if model else {}) | dict(given)
    if job.descriptor and "A" in arguments:
        arguments.setdefault("E", arguments["A"])
    if "E" in given and not job.descriptor:
        raise InputError(f"This job has no E. Leave out --e, or set descriptor = true {_EVERYWHERE}.")
    if arguments.keys() != parts.keys():
        needs = (f"--{name.lower()} with {part.describe(name)} ({shape_of(part)})" for name, part in parts.items())
        raise InputError(f"In this job {holder} supplies exactly {', '.join(needs)}. Give those.")
    values = {name: _read(name, arguments[name], part, job, given.get("E")) for name, part in parts.items()}
    tables = {name: _fitted(name, values[name], arguments[name], part, holder) for name, part in parts.items()}
    _check_labels(tables, parts, arguments, job.question.has_b)
    shard = {name: table.values for name, table in tables.items()}
    if job.question.gives_verdict:
        shard |= _names_of_rows(arguments["A"], tables["A"], plan.blocks[node].tolist(), job.n)
    return shard


def _names_of_rows(argument: str, a: Labelled, block: list[int], order: int) -> dict[str, Matrix]:
    """The file may name this owner's states, or all."""
    names = read_state_names(argument) or a.rows or ()
    return stored_names(names_for([names[k] for k in block] if len(names) == order else names, block), block)


def _check_time(model: Model, job: Job) -> None:
    if model.time_unit not in (None, unit := job.time_unit or "seconds"):
        raise InputError(
            f"{model.source} counts time in {model.time_unit}, and the job in {unit}. Convert the model, or set "
            f'time_unit = "{model.time_unit}" {_EVERYWHERE} and have every owner build its shard anew.'
        )
    require_time_domain(model, job.discrete, f"set discrete = {str(not job.discrete).lower()} {_EVERYWHERE}")
    if model.dt > 0 and job.sampling_time and not is_same_time(model.dt, job.sampling_time):
        raise InputError(
            f"{model.source} has the sampling time {model.dt:.12g}, and the job has {job.sampling_time:.12g}. Sample "
            f"the model anew, or correct sampling_time {_EVERYWHERE}."
        )


def _read(name: str, argument: str, part: Part, job: Job, e: str | None) -> object:
    def fits(matrix: Matrix) -> bool:
        return bool(matrix.shape == part.shape)

    if name == "E" and e is None:
        return _own_e(argument, read_model(argument, "A", fits, part), part)
    if name not in "AB":
        return read_value(argument, [name, "B"] if name == "F" else [name], fits)
    model = read_model(argument, name, fits, part, takes_e=not job.descriptor)
    model = with_open_ports(model, job.pade) if job.question.gives_verdict else model
    show_notes(model.notes)
    if model.e is not None and not job.question.has_b and not job.is_sealed:
        raise InputError(
            f"{model.source} has a mass matrix {model.e_name}, and the job has none. Set descriptor = true "
            f"{_EVERYWHERE}. {model.alone}"
        )
    _check_time(model, job)
    return state_matrix(model, job.discrete)


def _own_e(argument: str, model: Model, part: Part) -> object:
    """A file must say that its rows of E are those of the identity, as a forgotten E would change the answer."""
    from scipy.sparse import eye_array

    if model.e is not None:
        return model.e
    path, name = locate(argument)
    if path is None or name or not any(role_of(key) is Role.MASS for key in numeric(read_variables(path))):
        raise InputError(
            f"{argument} brings no E, and this job takes {part.describe('E')} ({shape_of(part)}). Pass it as --e, "
            "also where it is a part of the identity."
        )
    return cut(eye_array(part.whole[0], format="csr"), part)


def _fitted(name: str, value: object, argument: str, part: Part, holder: str) -> Labelled:
    if 0 in part.shape:  # a node with no rows of its own passes any placeholder
        return Labelled(np.zeros(part.shape))
    matrix = as_labelled(value, source_of(name, argument))
    if matrix.shape[::-1] == part.shape and 1 in part.shape:
        return as_labelled(matrix.transposed(), name)
    if matrix.shape != part.shape:
        raise InputError(
            f"{source_of(name, argument)} is {shape_of(matrix)}, but {holder} holds {part.describe(name)}, which is "
            f"{shape_of(part)}. Give just that part, or correct the block in cluster.toml."
        )
    return matrix


def _check_labels(
    tables: dict[str, Labelled], parts: Mapping[str, Part], given: Mapping[str, str], has_b: bool
) -> None:
    """Only the owners know the order that they agreed, so parts that disagree are refused and not sorted."""
    by_square: dict[str, list[tuple[str, Labels, list[int]]]] = {"A": [], "B": []}
    for name, part in parts.items():
        for side, indices in ((ROWS, part.rows), (COLUMNS, part.columns)):
            labels = tables[name].labels(side)
            if labels and not part.paired and (name, side) != ("F", COLUMNS):
                follows_b = has_b and (name == "B" or (name, side) == ("C", COLUMNS))
                source = f"the {('rows', 'columns')[side]} of {source_of(name, given[name])}"
                places = list(range(len(labels))) if indices is None else indices.tolist()
                by_square["B" if follows_b else "A"].append((source, labels, places))
    for axes in by_square.values():
        require_same_places(axes)


def store_shard(folder: Path, cluster: Cluster, node: int, shard: Shard, origin: Origin) -> None:
    plan = cluster.plan
    carry_count(folder, ShardManifest.expected(cluster.name, plan, node, origin), shard)
    try:
        save_shard(folder, cluster, node, shard, origin)
    except OSError as error:
        raise InputError(f"Cannot write {folder / SHARD_FILE}: {error.strerror}. Make room for it.") from None
    if files := files_of(origin, folder):
        print(f"Read {some_of(map(str, files), 3)}.")
    cases = f", in {counted(len(plan.job.cases), 'case')}" if plan.job.cases else ""
    print(f"Wrote {folder / SHARD_FILE}: {plan.names[node]} holds {plan.holdings(node)}{cases}.")
    if limit := run_limit_in(folder, plan, node, shard_digest(shard)):
        print(limit.summary())
