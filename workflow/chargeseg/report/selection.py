"""Which of a study's results each figure and table shows. It follows from the config alone."""

from collections import Counter

from chargeseg import paths
from chargeseg.config.methods import BEST, CCG, DEPLOYABLE, MARGIN, RECOMMENDED, method_named
from chargeseg.config.study import ALL, Study
from chargeseg.paths import PlanKey, plans, threat


def exact_plans(study: Study) -> list[PlanKey]:
    return [key for key in plans(study) if key.family == CCG.family]


def general_plans(study: Study) -> list[PlanKey]:
    """Those that were attacked in every scenario."""
    return [key for key in plans(study) if key.scenario == ALL or len(study.scenarios) == 1]


def strongest_plans(study: Study) -> list[PlanKey]:
    """Of those, the ones for the largest budget."""
    general = general_plans(study)
    budget = max((key.budget for key in general), default=0)
    return [key for key in general if key.budget == budget]


def searched_plans(study: Study) -> list[PlanKey]:
    """Those whose search names the few operators and operating points that decide, if the study has many."""
    outages = any(scenario.outages for scenario in study.scenarios.values())
    is_large = hacks_all(study) or outages or hourly_scenarios(study)
    return [
        key for key in strongest_plans(study) if is_large and key.method in (BEST.family, DEPLOYABLE.family)
    ]


def hacks_all(study: Study) -> bool:
    return all(fleet.hackable_operators == "all" for fleet in study.all_fleets.values())


def stands_alone(key: PlanKey) -> bool:
    """Whether the plan is meant to be safe with no margins on the lines."""
    return not method_named(key.method).has_margins


def curve_plans(study: Study) -> list[PlanKey]:
    return [key for key in paths.margin_tables(study) if key.family == MARGIN.family]


def priced_case(study: Study) -> str:
    """The one case whose prices are drawn: one with a price curve, if there is such a case."""
    keys = curve_plans(study) or paths.margin_tables(study)
    return min(keys, key=lambda key: (key.scenario != ALL, -key.budget)).case


def featured_rule(study: Study, family: str = "") -> list[PlanKey]:
    """The one rule, if any, that is drawn or listed: of that `family` of methods, or else of either."""
    rules = [key for key in plans(study) if method_named(key.method).files and family in ("", key.family)]
    return sorted(rules, key=lambda key: (not stands_alone(key), key.scenario != ALL, -key.budget))[:1]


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
    """For every scenario: the recommended methods, the rules and the user's own. Or else any method."""
    general = {key: method_named(key.method) for key in general_plans(study)}
    return [key for key, m in general.items() if m.name in RECOMMENDED or m.files or m.is_own] or [*general]


def compared_plans(study: Study) -> list[PlanKey]:
    """At the largest budget: the user's own, those for all scenarios, and those of the scenario with most."""
    keys = list(filter(stands_alone, plans(study)))
    budget = max((key.budget for key in keys), default=0)
    keys = [key for key in keys if key.budget == budget]
    counts = Counter(key.scenario for key in keys if key.scenario != ALL)
    scenarios = (ALL, *dict(counts.most_common(1)))
    return [key for key in keys if key.scenario in scenarios or method_named(key.method).is_own]


def drawn_plans(study: Study) -> list[PlanKey]:
    """Those of which one is drawn on the grid. With no plan for all scenarios, that is the best for one."""
    others = sorted(
        compared_plans(study), key=lambda key: (key.method != BEST.family, key.family != CCG.family)
    )
    return strongest_plans(study) or others[:1]


def threats_to(study: Study, key: PlanKey) -> list[str]:
    """The attacks on the unsegmented fleet in a plan's scenarios, if the study has them at its budget."""
    names = study.scenarios_of(key.scenario) if key.budget in study.attack.budgets else []
    return [threat(name, key.budget) for name in names]


def strongest_threats(study: Study, scenarios: list[str] | None = None) -> list[str]:
    names = study.scenarios if scenarios is None else scenarios
    return [threat(name, max(study.attack.budgets)) for name in names]


def probed_plans(study: Study) -> list[PlanKey]:
    """Those whose limits the study's own page gives: the one in whole devices, or else all that are swept."""
    own = [key for key in dict.fromkeys(paths.swept_plans(study)) if key in plans(study)]
    return [key for key in own if key.method == DEPLOYABLE.family] or own


def aged_plans(study: Study) -> list[PlanKey]:
    """Those of which the study's own page says how long they last."""
    return probed_plans(study) if study.lifetime_check else []
