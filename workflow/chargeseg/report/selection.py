"""Which of a study's results each figure and table shows. It follows from the config alone."""

from collections import Counter

from chargeseg import paths
from chargeseg.config.defence import RECOMMENDED
from chargeseg.config.study import ALL, Study
from chargeseg.paths import PlanKey, plans, threat

_MOST_MAPPED_PLANS = 5


def exact_plans(study: Study) -> list[PlanKey]:
    return [key for key in plans(study) if key.family == "ccg"]


def general_plans(study: Study) -> list[PlanKey]:
    """Those that were attacked in every scenario."""
    return [key for key in plans(study) if key.scenario == ALL or len(study.scenarios) == 1]


def strongest_plans(study: Study) -> list[PlanKey]:
    """Of those, the ones for the largest budget."""
    general = general_plans(study)
    budget = max((key.budget for key in general), default=0)
    return [key for key in general if key.budget == budget]


def mapped_plans(study: Study) -> list[PlanKey]:
    """Those that the interactive map offers."""
    return [key for key in headline_plans(study) if key in strongest_plans(study)][:_MOST_MAPPED_PLANS]


def featured_rule(study: Study) -> list[PlanKey]:
    """The one rule, if any, that is drawn and listed."""
    rules = [key for key in plans(study) if key.method == "rule"]
    return sorted(rules, key=lambda key: (key.scenario != ALL, -key.budget))[:1]


def hourly_scenarios(study: Study) -> list[str]:
    return [name for name, scenario in study.scenarios.items() if scenario.snapshots]


def constrained_scenarios(study: Study) -> list[str]:
    """Those whose dispatch may shed load, leave outages uncovered, or be faulty as it is given."""
    return [
        name
        for name, scenario in study.scenarios.items()
        if scenario.shedding_cost or scenario.outages or scenario.dispatch == "given"
    ]


def headline_plans(study: Study) -> list[PlanKey]:
    """The recommended methods for every scenario or, where there are none, any method."""
    general = general_plans(study)
    return [key for key in general if key.method in (*RECOMMENDED, "rule")] or general


def compared_plans(study: Study) -> list[PlanKey]:
    """At the largest budget: the plans for all scenarios, and for the single scenario that has the most."""
    budget = max((key.budget for key in plans(study)), default=0)
    keys = [key for key in plans(study) if key.budget == budget]
    counts = Counter(key.scenario for key in keys if key.scenario != ALL)
    return [key for key in keys if key.scenario in (ALL, *dict(counts.most_common(1)))]


def featured_plan(study: Study) -> list[PlanKey]:
    """The one plan, if any, that is drawn on the grid."""
    return sorted(compared_plans(study), key=lambda key: (key.method != "best", key.family != "ccg"))[:1]


def threats_to(study: Study, key: PlanKey) -> list[str]:
    """The attacks on the unsegmented fleet in a plan's scenarios, if the study has them at its budget."""
    names = study.scenarios_of(key.scenario) if key.budget in study.attack.budgets else []
    return [threat(name, key.budget) for name in names]


def strongest_threats(study: Study) -> list[str]:
    return [threat(name, max(study.attack.budgets)) for name in study.scenarios]


def probed_plans(study: Study) -> list[PlanKey]:
    """Those whose limits the study's own page gives: the one in whole devices, or else all that are swept."""
    own = [key for key in paths.swept_plans(study) if key in plans(study)]
    return [key for key in own if key.method == "deployable"] or own


def probed_lifetimes(study: Study) -> dict[str, PlanKey]:
    return {paths.lifetime(key.method): key for key in probed_plans(study) if study.lifetime_check}


def backends(study: Study, keys: list[PlanKey]) -> dict[str, PlanKey]:
    return {paths.backends(key.method): key for key in keys if study.sweeps.shared_backends}


def thresholds(study: Study) -> list[str]:
    return list(paths.sweep_points(study, "thresholds").values())
