"""Commands that have commands of their own."""

from typing import Any

import typer
from typer.core import TyperGroup


class _Listing(TyperGroup):
    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        is_file = args[0] not in self.commands and "." in args[0]
        return super().resolve_command(ctx, ["list", *args] if is_file else args)


def group(description: str) -> typer.Typer:
    """With a configuration file and no command, it runs `list`."""
    return typer.Typer(cls=_Listing, help=description, no_args_is_help=True, rich_markup_mode=None)
