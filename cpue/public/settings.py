"""The settings of `--public`."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from cpue.errors import InputError
from cpue.options import spell
from cpue.settings import Settings, comma_list, given, lay_over


class PublicSettings(Settings):
    """Write a folder with no records, no fishers' codes and no value from too few fishers."""

    min_fishers: int = Field(3, ge=1)
    fishers: Annotated[tuple[str, ...], BeforeValidator(comma_list)] = ()
    max_share: float | None = Field(None, gt=0, le=1)
    publish_levels: Annotated[tuple[str, ...], BeforeValidator(comma_list)] = ()
    square_km: float | None = Field(None, gt=0)

    @property
    def largest_share(self) -> float:
        """Records that may be published for a single fisher need no dominance rule."""
        return self.max_share or (0.8 if self.min_fishers > 1 else 1.0)


def with_public(values: Mapping[str, Any], options: dict[str, Any]) -> dict[str, Any]:
    """Move `public` and its settings from `options` into `values`. Any of them turns it on."""
    changes = given(**{name: options.pop(name, None) for name in PublicSettings.model_fields})
    asked, table = options.pop("public", None), values.get("public")
    if asked is False and changes:
        raise InputError(
            f"{next(iter(changes))} is for a public folder. Give {spell('public', True)} too."
        )
    if asked is None:
        asked = bool(changes) or table not in (None, False)
    if not asked:
        return lay_over(values, {"public": None})
    table = {} if isinstance(table, bool | None) else table
    return {**values, "public": {**table, **changes} if isinstance(table, Mapping) else table}
