# The checked config, and the functions that give a rule those inputs which depend on the config.
# chargeseg/paths.py names each result.

import os
import re
import sys
from contextlib import suppress

# In a checkout the library lies beside the rules. This process and its jobs take it before any installed copy.
if (ROOT / "workflow" / "chargeseg").is_dir():
    sys.path.insert(0, str(ROOT / "workflow"))
    os.environ.update(PYTHONPATH=os.pathsep.join(filter(None, [sys.path[0], os.getenv("PYTHONPATH")])))

from chargeseg import paths
from chargeseg.bundle import path_of
from chargeseg.config.methods import METHODS, RULE, method_named
from chargeseg.config.study import ALL, NAME_PATTERN
from chargeseg.errors import InputError
from chargeseg.files import files_of
from chargeseg.io.downloads import datasets
from chargeseg.report import catalogue, paper
from chargeseg.running.configuring import checked_config, exits_on_bad_input
from chargeseg.running.settings import inherited_results

IS_MODULE = Path(workflow.main_snakefile).resolve() not in (ROOT / "Snakefile", ROOT / "workflow/Snakefile")
CHECKED = checked_config(workflow, config, IS_MODULE)
# Scripts get `config`, so they read the settings just as they were checked here.
config, SETTINGS = CHECKED.raw, CHECKED.config
STUDIES = SETTINGS.studies
THREADS = SETTINGS.solver.threads
# --archive packs each rule's conda environment, and would fail where conda is not in use.
IS_ARCHIVED_WITHOUT_CONDA = not workflow.deployment_settings.deployment_method and any(
    word.startswith("--archive") for word in sys.argv
)
ENVIRONMENT = None if IS_ARCHIVED_WITHOUT_CONDA else "../envs/chargeseg.yaml"

PLAN = paths.PlanKey("{scenarios}", "{budget}", "{method}")
INHERITED = [f"{name}/{file}" for name in STUDIES for file in inherited_results(name, SETTINGS)]
SCENARIO_PATTERN, COUNT_PATTERN = rf"{NAME_PATTERN}(\.snapshot|\.installed)?", r"0|[1-9]\d*"


wildcard_constraints:
    study="|".join(map(re.escape, STUDIES)),
    scenario=SCENARIO_PATTERN,
    scenarios=SCENARIO_PATTERN,
    made_for=f"{SCENARIO_PATTERN}-({COUNT_PATTERN})",
    audit=NAME_PATTERN,
    budget=COUNT_PATTERN,
    method=SETTINGS.method_pattern,
    folder="(sweeps/)?",
    value=r"\d+(\.\d+)?",


def in_study(*files):
    return [paths.in_study("{study}", file) for file in files]


def results(select):
    """An input function for results. `select(study, wildcards)` gives their paths in the study's folder."""
    return lambda w: [paths.in_study(w.study, file) for file in select(STUDIES[w.study], w)]


def sources(select):
    """An input function for the user's files and for datasets. `select(study, wildcards)` gives settings."""

    def files(value):
        if not isinstance(value, str) or value == datasets.RTS_24:  # a number, unset, or built in
            return []
        if dataset := datasets.find_dataset(value):
            return [paths.dataset(value, dataset.filename)]
        return list(map(str, files_of(path_of(value))))

    return lambda w: [file for value in select(STUDIES[w.study], w) for file in files(value)]


def scenarios_in(study, wildcards):
    """The names of the job's scenarios. A rule that has no such wildcard takes all of them."""
    return study.scenarios_of(wildcards.get("scenario") or wildcards.get("scenarios") or ALL)


def hourly_settings(study, scenarios):
    """The settings that can name a table of hourly values."""
    levels = [level for fleet in study.all_fleets.values() for level in fleet.levels.values()]
    return levels + [scenario.coincidence for scenario in scenarios if scenario]


operating_points = results(lambda study, w: map(paths.states, scenarios_in(study, w)))
constraints = sources(lambda study, w: [study.attack.constraints])
hourly_tables = sources(lambda study, w: hourly_settings(study, map(study.scenario, scenarios_in(study, w))))
reported_attacks = results(lambda study, w: paths.attacks(study))
attacked_states = results(lambda study, w: paths.attacked_states(study))


def parents_result(wildcards):
    name, _, file = wildcards.result.partition("/")
    return [paths.in_study(STUDIES[name].extends, file)]


def swept_plan(study, wildcards):
    return paths.PlanKey(ALL, study.sweep_budget, wildcards.method)


def starting_plan(study, wildcards):
    """The plan that a method improves, as `deployable` does that of `best`."""
    key = paths.PlanKey.from_wildcards(wildcards)
    return key._replace(method=start).files if (start := study.start_of(*key)) else []


def needed_by_method(wildcards):
    """What the method's declaration in chargeseg/config/methods.py asks for, and a user's own method's file."""
    needs = method_named(wildcards.method).needs
    earlier = results(lambda study, w: [file for need in needs for file in paths.NEEDED[need]])
    own = sources(lambda study, w: [study.defence.methods.get(w.method)])
    return earlier(wildcards) + own(wildcards) + (hourly_tables(wildcards) if "dispatcher" in needs else [])


def swept_hours(study, wildcards):
    """Their number is known only once the grid has been read."""
    if not study.sweeps.hours:
        return []
    listing = checkpoints.list_snapshots.get(study=wildcards.study).output[0]
    count = len(Path(listing).read_text(encoding="utf-8").splitlines()) if Path(listing).exists() else 0
    return [paths.SNAPSHOTS, *paths.hours(count)]


def item_of(wildcards):
    """The catalogue's entry for the job's figure, table, or tidy table of results."""
    if figure := wildcards.get("figure"):
        return catalogue.FIGURES[figure]
    table = wildcards.get("table")
    return catalogue.TABLES[table] if table else catalogue.EXTRAS[wildcards.folder + paths.TIDY]


def shown_in_item(study, wildcards):
    item = item_of(wildcards)
    has_hours = item.hourly and item.applies(wildcards.study, study)
    return item.files(study) + (swept_hours(study, wildcards) if has_hours else [])


def shown_on_page(study, wildcards):
    is_of_sweeps = bool(wildcards.folder)
    files = catalogue.page_files(wildcards.study, study, is_of_sweeps, SETTINGS.report.attack_details)
    return files + (swept_hours(study, wildcards) if is_of_sweeps else [paths.SHEETS])


def shown_on_common_page(wildcards):
    return [
        paths.in_study(name, file)
        for name, study in STUDIES.items()
        for file in (*paths.PAGES, *catalogue.page_files(name, study, False, SETTINGS.report.attack_details))
    ]


def study_results(name):
    return [paths.in_study(name, file) for file in (paths.PAGE, *paths.study_files(STUDIES[name]))]


def paper_files(*studies):
    return [paths.of_all(f"{paper.FOLDER}/{file}") for name in studies for file in paper.outputs(name)]


def paper_studies():
    """The paper's studies that still have all that its figures need. A default run draws these."""
    for name in paper.NAMES if paper.FOLDER not in STUDIES else ():
        with suppress(InputError):
            paper.inputs(name, STUDIES)
            yield name


def all_results(wildcards):
    """Snakemake's own report can show only what exists, as after a run of some studies."""
    made = [name for name in STUDIES if Path(paths.in_study(name, paths.PAGE)).exists()]
    is_reporting = any(word.partition("=")[0] == "--report" for word in sys.argv)
    if is_reporting and made and not Path(paths.of_all(paths.PAGE)).exists():
        return [file for name in made for file in study_results(name)]
    return [paths.of_all(paths.PAGE), *(file for name in STUDIES for file in study_results(name))]


def memory_mb(wildcards, input, attempt):
    """Enough for Germany, more for larger inputs, and twice as much on each retry."""
    return int((1500 + 20 * input.size_mb) * 2 ** (attempt - 1))


def plan_priority(wildcards):
    """The longest searches start first, and the short jobs fill the other cores meanwhile."""
    method = method_named(wildcards.method)
    return method.is_slow + any(other.starts_from == method.family for other in METHODS)


def in_report(file, subcategory):
    return report(
        file,
        caption="../report/item.rst",
        category="{study}",
        subcategory=subcategory,
        labels=lambda wildcards: {"shows": item_of(wildcards).title},
    )


def caption(wildcards, output):
    """Snakemake keeps no record of a parameter that takes `output`. The stamps cover this one."""
    return item_of(wildcards).caption
