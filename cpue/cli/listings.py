"""Help that lists what the registries hold. They load only when it is shown."""

from typing import Any

from typer.core import TyperCommand

from cpue.calling import inside


class ListingCommand(TyperCommand):
    """Fills in {models}, {families} and {formats} in its options' help."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        for option in self.params:
            if "{" in (text := getattr(option, "help", None) or ""):
                option.help = text.format_map(_listings())  # type: ignore[attr-defined]
        super().format_help(ctx, formatter)

    def invoke(self, ctx: Any) -> Any:
        with inside():  # the command prints its own warnings, and they name flags
            return super().invoke(ctx)


def _listings() -> dict[str, str]:
    from cpue.engine.families import FAMILIES
    from cpue.indices.export import FORMATS
    from cpue.models.distribution import FORMS
    from cpue.models.registry import MODELS

    names = {"models": [*MODELS], "families": [*FAMILIES, *FORMS], "formats": [*FORMATS]}
    return {key: f"{', '.join(each[:-1])} or {each[-1]}" for key, each in names.items()}
