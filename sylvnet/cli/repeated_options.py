"""The refusal of an option that takes one value and is given several, all but the last of which would be dropped."""

from copy import copy
from typing import Any

from typer.core import TyperCommand

from sylvnet.schemas.base import some_of
from sylvnet.schemas.errors import InputError


class SingleValues(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        collecting = [copy(parameter) for parameter in self.params]
        singles = [option for option in collecting if option.param_type_name == "option" and not option.multiple]
        for option in singles:
            option.multiple = True
        given = TyperCommand(self.name, params=collecting).make_parser(ctx).parse_args(list(args))[0]
        for option in singles:
            if len(values := dict.fromkeys(given.get(str(option.name)) or ())) > 1:
                raise InputError(
                    f"{'/'.join([*option.opts, *option.secondary_opts])} takes one value, and is given "
                    f"{some_of(map(repr, values))}. Give it once."
                )
        return super().parse_args(ctx, args)
