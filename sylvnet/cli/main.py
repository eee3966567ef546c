"""The `sylvnet` command."""

import io
import sys
from typing import Annotated

import typer

import sylvnet
from sylvnet.cli import demo, joining, members, owners, reducing, solving, verifying, whole_model
from sylvnet.cli.help_groups import GroupedHelp
from sylvnet.cli.repeated_options import SingleValues
from sylvnet.schemas.errors import InputError, SylvnetError


class _Command(GroupedHelp, SingleValues):
    pass


app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for command in (
    demo.demo,
    solving.solve,
    solving.lyapunov,
    solving.gramian,
    solving.stability,
    reducing.reduce,
    verifying.verify,
    whole_model.rates,
    whole_model.reproduce,
    joining.card,
    joining.cluster,
    joining.join,
    owners.split,
    owners.keygen,
    owners.shard,
    owners.check,
    members.node,
    members.coordinator,
    members.status,
):
    app.command(cls=_Command, short_help=(command.__doc__ or "").partition("\n")[0])(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"sylvnet {sylvnet.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Solve A X + X B = C, and certify stability, across owners who keep their own data.

    A matrix is FILE, FILE:NAME or a literal such as "[1 2; 3 4]". Nodes are numbered from 0.

    Exit codes: 0 solved or stable, 2 bad input, 3 no answer, 4 the cluster failed, 5 unstable.
    """


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace", line_buffering=True)  # not every terminal has × and ᵀ
    try:
        app(prog_name="sylvnet")
    except SylvnetError as error:
        members.report_error(error)
        sys.exit(error.exit_code)
    except MemoryError:
        members.report_error(InputError("This machine ran out of memory. Lower --memory, or split the job."))
        sys.exit(InputError.exit_code)
