"""Lists methods and models in a command's help. Their registries are slow to import, so only its help reads them."""

from collections.abc import Collection
from typing import Any

from typer.core import TyperCommand, TyperOption


class ListsChoices(TyperCommand):
    def format_help(self, *arguments: Any) -> None:
        for option in self.params:
            if isinstance(option, TyperOption) and option.name in ("method", "model"):
                choices = _models() if option.name == "model" else _methods(str(self.name))
                option.help = f"One of {', '.join(choices)}."
        super().format_help(*arguments)


def _methods(command: str) -> Collection[str]:
    from wdnopt.drivers.sizing.driver import BOUNDING_METHODS
    from wdnopt.kinds import KINDS

    return (
        BOUNDING_METHODS
        if command == "bound"
        else next(kind.driver.methods for kind in KINDS if kind.command == command)
    )


def _models() -> Collection[str]:
    from wdnopt.models.expansion.formulations import NAME
    from wdnopt.models.network.formulations import LABELS

    return [*LABELS, f"or {NAME} for expansion"]
