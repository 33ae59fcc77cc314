"""Help that lists what the registries hold. They load only when it is shown."""

from typing import Any

from typer.core import TyperCommand

from cpue.calling import inside
from cpue.cli.groups import grouped


class ListingCommand(TyperCommand):
    """Fills in {models}, {families} and {formats} in its options' help, and groups them."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        for option in self.params:
            if "{" in (text := getattr(option, "help", None) or ""):
                option.help = text.format_map(_listings())  # type: ignore[attr-defined]
        super().format_help(ctx, formatter)

    def format_options(self, ctx: Any, formatter: Any) -> None:
        records = {param.opts[0]: param.get_help_record(ctx) for param in self.get_params(ctx)}
        flags = [name for name in records if name.startswith("-")]
        sections = {"Arguments": [name for name in records if name not in flags]}
        for heading, names in (sections | grouped(self.name or "", flags)).items():
            if rows := [records[name] for name in names if records[name]]:
                with formatter.section(heading):
                    formatter.write_dl(rows)

    def invoke(self, ctx: Any) -> Any:
        with inside():  # the command prints its own warnings, and they name flags
            return super().invoke(ctx)


def _listings() -> dict[str, str]:
    return {key: f"{', '.join(each[:-1])} or {each[-1]}" for key, each in registered().items()}


def registered() -> dict[str, list[str]]:
    from cpue.engine.families import FAMILIES
    from cpue.indices.export import FORMATS
    from cpue.models.distribution import FORMS
    from cpue.models.registry import MODELS

    return {"models": [*MODELS], "families": [*FAMILIES, *FORMS], "formats": [*FORMATS]}
