"""The paper's figures and tables by their numbers, and the results that they need.

The Snakefile imports this, so it loads neither pandas nor matplotlib.
"""

from collections.abc import Mapping

from chargeseg import paths
from chargeseg.config.study import Study
from chargeseg.errors import InputError, first_of
from chargeseg.paths import CHARGING_SOURCE, FLEET, GRID_SOURCE, MAP, PlanKey

FOLDER = "paper_figures"
NAMES = {
    "rts24": ("figure_1", "figure_2", "table_1"),
    "germany": ("figure_3", "figure_4", "figure_5", "table_2", "table_3", "table_4"),
}
_SUFFIXES = {"figure": ("pdf", "png", "txt"), "table": ("csv", "tex", "md", "txt")}

SCENARIOS, BUDGETS = ("MLHR", "HLLR", "LLNP", "LLLW"), (2, 10)
EXACT_PLAN = PlanKey("stressed", 2, "ccg_2")
HARDEST = ("HLLR", 10)
CHECKED_PLANS = [PlanKey(*HARDEST, method) for method in ("itin_thres_2", "uni_thres_100")]
# Those that the paper names. Fig. 5 also draws any other plan of their families.
_HEURISTICS = [
    *CHECKED_PLANS,
    *(PlanKey(*HARDEST, f"uni_thres_{cap_mw}") for cap_mw in (300, 50)),
    *(PlanKey(*HARDEST, method) for method in ("clus_seg_2", "clus_seg_4", "itin_clus_2")),
]


def heuristic_plans(study: Study) -> list[PlanKey]:
    families = {key.family for key in _HEURISTICS}
    return [key for key in paths.plans(study) if key[:2] == HARDEST and key.family in families]


def outputs(study_name: str) -> list[str]:
    """In FOLDER. A .txt file holds the caption and the data's origin."""
    return [f"{name}.{suffix}" for name in NAMES[study_name] for suffix in _SUFFIXES[name.partition("_")[0]]]


def inputs(study_name: str, studies: Mapping[str, Study]) -> list[str]:
    """In the study's folder."""
    if study_name not in studies:
        raise _lacking(study_name, [f"the study {study_name}"])
    study, common = studies[study_name], [GRID_SOURCE, CHARGING_SOURCE, FLEET, *MAP]
    if lacking := _lacks(study_name, study):
        raise _lacking(study_name, [f"{what} in studies.{study_name}.{key}" for key, what in lacking])
    if study_name == "rts24":
        return [*common, EXACT_PLAN.summary, EXACT_PLAN.shares]
    return [
        *common,
        *map(paths.dispatch, SCENARIOS),
        *(paths.threat(name, budget) for name in SCENARIOS for budget in BUDGETS),
        *(key.summary for key in heuristic_plans(study)),
        *(key.check for key in CHECKED_PLANS),
    ]


def _lacks(study_name: str, study: Study) -> list[tuple[str, str]]:
    """Each key of the study that lacks something, and what."""

    def named(keys: list[PlanKey], present: list[PlanKey]) -> list[str]:
        return [f"{key.method} under {key.scenario}-{key.budget}" for key in keys if key not in present]

    if study_name == "rts24":
        missing = {"defence.plans": named([EXACT_PLAN], paths.plans(study))}
    else:
        missing = {
            "scenarios": [name for name in SCENARIOS if name not in study.scenarios],
            "attack.budgets": [str(budget) for budget in BUDGETS if budget not in study.attack.budgets],
            "defence.plans": named(_HEURISTICS, paths.plans(study)),
            "defence.cross_checks": named(CHECKED_PLANS, paths.cross_checks(study)),
        }
    return [(key, first_of(names, 7)) for key, names in missing.items() if names]


def _lacking(study_name: str, what: list[str]) -> InputError:
    return InputError(
        f"The paper's {', '.join(NAMES[study_name])} need what this config lacks: {'; '.join(what)}. "
        "config/config.yaml has all of it, so leave that as it is there."
    )
