"""Check a procedure for percentages given as proportions, and kilograms given as tonnes."""

from collections.abc import Iterator, Mapping, Sequence

from cpue.errors import Notice
from cpue.evaluation.procedure import Limits, Procedure
from cpue.evaluation.review import Decision
from cpue.evaluation.rules import Slope, Target
from cpue.evaluation.settings import EvaluationSettings
from cpue.experiment.settings import Run
from cpue.options import spell

# The size from which each setting is more likely to be a percentage, and what it means as it is.
_RELATIVE_INDEX = 5, "an index of {:g} times its level in the reference years"
_PERCENTAGES = {
    "rule.gain": (5, "that the quota changes {:g} times as much as the index"),
    "rule.rise": (5, "that the quota rises {:g} times as much as the index"),
    "rule.multiplier": (5, "{:g} times the tonnage"),
    "rule.target_slope": (0.5, "a change of {:.0%} in the log index every year"),
    "rule.target": _RELATIVE_INDEX,
    "rule.closure": _RELATIVE_INDEX,
    "rule.left": _RELATIVE_INDEX,
    "rule.right": (10, _RELATIVE_INDEX[1]),
    "limits.max_increase": (5, "a rise of up to {:.0%} at one review"),
    "spatial.spreading": (50, "that an area may yield {:g} times an even share"),
}
# How many times the usual quota each tonnage may be. A high maximum does the least harm.
_TONNAGES = {"rule.tonnes": 10, "limits.minimum": 2, "limits.maximum": 100}
_NO_MAXIMUM = Limits.model_fields["maximum"].default
_USUAL_YIELD = 0.1  # of the unfished biomass
_UNIT_SLIP, _LARGE_RISE = 20, 5
_IN_TONNES = "Check that both are in tonnes and not kilograms, and that they are for this stock."


def evaluation_warnings(
    settings: EvaluationSettings, tuned: Mapping[str, float], plan: Sequence[Run]
) -> Iterator[Notice]:
    """Check every procedure against the size of the simulated stock."""
    unfished = max(run.scenario.stock.unfished_tonnes for run in plan)
    usual, start = _USUAL_YIELD * unfished, settings.starting_quota
    basis = f"an unfished biomass of {unfished:,.0f} t"
    if start and start > unfished and not settings.conditioning:
        yield Notice("rule-scale", f"starting_quota is {start:,g} t, against {basis}.", _IN_TONNES)
    elif start:
        usual, basis = start, f"a starting quota of {start:,g} t"
    for name, procedure in settings.as_tuned(tuned).items():
        yield from _setting_warnings(procedure, f"In the procedure {name}, ", usual, basis)


def quota_warnings(
    procedure: Procedure, settings: EvaluationSettings, current: float, landed: float
) -> list[Notice]:
    """Check a procedure against the current quota, and that against what is known of the stock.

    `landed` is the largest recent catch, or NaN if no catches were given.
    """
    start, stock = settings.starting_quota, settings.scenario.stock
    usual, basis = current, f"a current quota of {current:,g} t"
    known = {"a recent catch": landed, "a starting_quota": start or 0}
    if "unfished_tonnes" in stock.model_fields_set:
        known["a simulated unfished biomass"] = stock.unfished_tonnes
    notices = []
    for name, tonnes in known.items():
        is_far = current > _UNIT_SLIP * tonnes or 0 < current < tonnes / 300
        if tonnes > 0 and is_far and (current > tonnes or "unfished" not in name):
            message = f"{spell('current')} is {current:,g} t, against {name} of {tonnes:,g} t."
            notices.append(Notice("quota-scale", message, _IN_TONNES))
            break
    if start and start > current and not notices:  # the quota may have been cut since
        usual, basis = start, f"a starting quota of {start:,g} t"
    elif not current and landed > 0:
        usual, basis = landed, f"a recent catch of {landed:,g} t"
    return [*notices, *_setting_warnings(procedure, "In the procedure, ", usual, basis)]


def decision_warnings(procedure: Procedure, current: float, decision: Decision) -> Iterator[Notice]:
    """Check the quota that the rule proposes, and then the quota that its limits allow."""
    if not current:
        return
    against = f"against a current {current:,.2f} t"
    for words, tonnes in (("proposes", decision.proposed), ("and its limits give", decision.quota)):
        if tonnes and not current / _UNIT_SLIP < tonnes < current * _LARGE_RISE:
            remedy = "Check that both are in tonnes, and that the rule is for this stock."
            yield Notice("quota-scale", f"The rule {words} {tonnes:,.2f} t, {against}.", remedy)
            return
    # Other rules have a stated point at which they close the fishery.
    if not decision.proposed and isinstance(procedure.rule, Target | Slope):
        message = f"The rule proposes 0 t, {against}, because it asks for a cut of 100% or more."
        yield Notice("quota-scale", message, "Check the index and the rule's gain.")


def _setting_warnings(
    procedure: Procedure, opening: str, usual: float, basis: str
) -> Iterator[Notice]:
    def setting(name: str) -> float:
        section, key = name.split(".")
        return getattr(getattr(procedure, section), key, None) or 0

    for name, (least, meaning) in _PERCENTAGES.items():
        if abs(value := setting(name)) >= least:
            message = f"{opening}{name} is {value:g}, which means {meaning.format(value)}."
            remedy = f"If you meant {value:g}%, write {value / 100:g}."
            yield Notice("rule-scale", message, remedy)
    for name, most in _TONNAGES.items():
        if 0 < most * usual < (value := setting(name)) < _NO_MAXIMUM:
            message = f"{opening}{name} is {value:,.10g} t, against {basis}."
            yield Notice("rule-scale", message, _IN_TONNES)
