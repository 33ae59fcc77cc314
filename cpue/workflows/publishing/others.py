"""`cpue compare`, `cpue lengths` and `cpue groom` with `--public`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from cpue.diagnostics.comparison import Comparison
from cpue.errors import InputError
from cpue.logbook import Logbook, account_of
from cpue.public.comparison import comparison_tables
from cpue.public.fishers import Fishers
from cpue.public.lengths import public_compositions
from cpue.workflows.publishing.publisher import Publisher

if TYPE_CHECKING:
    from cpue.report.page import Page
    from cpue.workflows.results.lengths import StandardisedLengths

_EFFECTS = ["name", "estimate", "lower", "upper", "r_hat", "ess_bulk", "ess_tail"]


def publish_comparison(
    publisher: Publisher,
    comparison: Comparison,
    used: Logbook,
    settings: Mapping[str, Any],
    report: bool,
) -> Any:
    own: dict[str, Any] = comparison_tables(comparison, publisher.codes)
    tables = {name: table for name, table in own.items() if len(table)}
    tables |= publisher.logbook_tables(used)

    def page() -> "Page":
        from cpue.report.comparison import comparison_page

        public = replace(comparison, **own, notices=publisher.notices(comparison.notices))
        return comparison_page(public, tables["grooming"], settings["index"]["reference_year"])

    publisher.write(tables, settings, comparison.notices, page if report else None)
    return publisher.result(account_of(used, comparison.notices).to_announce(comparison.notices))


def publish_lengths(
    publisher: Publisher, result: "StandardisedLengths", used: Logbook, report: bool
) -> Any:
    fishers = Fishers.of(used, publisher.settings)
    private = result.compositions, result.clr_covariance
    compositions, covariance = public_compositions(*private, used, fishers, publisher.codes)
    if compositions.empty:
        raise InputError(
            f"There is no composition to publish, as every year has {fishers}. Choose the columns "
            "to count with --fishers, or lower --min-fishers."
        )
    tables = {"compositions": compositions, "clr_covariance": covariance}
    tables["effects"] = result.effects.filter(_EFFECTS)
    tables["account"] = publisher.logbook_tables(used)["account"]
    details = {name: result.run.details[name] for name in ("sampler", "counts")}

    def page() -> "Page":
        from cpue.report.lengths import lengths_page

        counted = tables | {"rejected": result.rejected[[]]}
        return lengths_page(counted, details, publisher.notices(result.notices))

    publisher.write(
        tables, result.run.settings, result.notices, page if report else None, **details
    )
    return publisher.result(result.account.to_announce(result.notices))


def publish_grooming(publisher: Publisher, as_read: Logbook, groomed: Logbook) -> Any:
    publisher.learn_codes(as_read, groomed)
    publisher.write(publisher.logbook_tables(groomed), {}, groomed.notices)
    return publisher.result(account_of(groomed).to_announce(groomed.notices))
