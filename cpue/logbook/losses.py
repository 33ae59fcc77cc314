"""What each fishing year has lost to rules and to the model."""

from dataclasses import dataclass, field

import pandas as pd

from cpue.errors import Notice, listing

LOSS_CODE = "year-loses-records"
_MUCH = 0.3
_FEWEST = 5  # or a whole year


@dataclass(frozen=True)
class YearLoss:
    before: int  # the year's records, when it first lost some
    by_rule: dict[str, int] = field(default_factory=dict)
    share_left: float = 1.0  # compounded, so that a collapse between two rules does not dilute it

    @property
    def lost(self) -> int:
        return sum(self.by_rule.values())

    @property
    def is_much(self) -> bool:
        return 1 - self.share_left >= _MUCH and (self.lost >= _FEWEST or self.share_left == 0)


def add_losses(
    losses: dict[int, YearLoss], years: pd.Series, gone: pd.Series, rule: str
) -> dict[int, YearLoss]:
    """`years` holds every record's year, and `gone` those of the records that `rule` removes."""
    losses, present = dict(losses), years.value_counts()
    for year, count in gone.value_counts().items():
        old = losses.get(int(year), YearLoss(int(present[year])))
        by_rule = old.by_rule | {rule: old.by_rule.get(rule, 0) + int(count)}
        share_left = old.share_left * (1 - count / present[year])
        losses[int(year)] = YearLoss(old.before, by_rule, share_left)
    return losses


def loss_notices(losses: dict[int, YearLoss]) -> list[Notice]:
    heavy = {year: losses[year] for year in sorted(losses) if losses[year].is_much}
    if not heavy:
        return []
    worst_first = sorted(heavy.items(), key=lambda item: item[1].share_left)
    counts = (f"{loss.lost:,} of the {loss.before:,} records of {y}" for y, loss in worst_first)
    rules = pd.DataFrame([loss.by_rule for loss in heavy.values()]).sum().nlargest(4)
    message = (
        f"{'One year' if len(heavy) == 1 else f'{len(heavy)} years'} lost much data. Dropped: "
        f"{listing(counts, 4)}{' years' * (len(heavy) > 4)}. The main reasons: "
        f"{listing(f'{rule} ({count:,.0f})' for rule, count in rules.items())}."
    )
    remedy = (
        "If those records differ from the rest, the index is biased in those years. "
        "rejected.csv gives their lines."
    )
    evidence = "; ".join(f"{year}: {loss.lost} of {loss.before}" for year, loss in heavy.items())
    return [Notice(LOSS_CODE, message, remedy, topic="rows", evidence=evidence)]
