"""An option that takes one value and is given several, all but the last of which would be dropped without a word."""

from copy import copy
from typing import Any

import typer
from typer.core import TyperCommand

from sylvnet.schemas.base import some_of
from sylvnet.schemas.errors import InputError


class SingleValues(TyperCommand):
    """A second file or matrix is refused. A second setting wins with a warning, as scripts override theirs that way."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        collecting = [copy(parameter) for parameter in self.params]
        singles = [option for option in collecting if option.param_type_name == "option" and not option.multiple]
        for option in singles:
            option.multiple = True
        given = TyperCommand(self.name, params=collecting).make_parser(ctx).parse_args(list(args))[0]
        for option in singles:
            if len({*(values := given.get(str(option.name)) or ())}) < 2:
                continue
            flags, listing = "/".join([*option.opts, *option.secondary_opts]), some_of(map(repr, values))
            if (option.metavar or "").startswith(("FILE", "MATRIX")):
                raise InputError(f"{flags} takes one value, and is given {listing}. Give it once.")
            typer.echo(f"warning: {flags} takes one value, and is given {listing}. The last is used.", err=True)
        return super().parse_args(ctx, args)
