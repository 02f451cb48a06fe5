# The checked config, and what the rules have in common.
# chargeseg/paths.py names each result, and chargeseg/running/steps.py lists what each rule's is made from.

import re
import sys

# In a checkout the library lies beside the rules, and need not be installed.
if (ROOT / "workflow" / "chargeseg").is_dir():
    sys.path.insert(0, str(ROOT / "workflow"))

from chargeseg import paths
from chargeseg.config.defence import METHOD_PATTERN
from chargeseg.config.study import NAME_PATTERN
from chargeseg.io.downloads import datasets
from chargeseg.report import catalogue, paper
from chargeseg.running.configuring import checked_config, exits_on_bad_input
from chargeseg.running.launch import Run, share_library

share_library()

IS_MODULE = Path(workflow.main_snakefile).resolve() not in (ROOT / "Snakefile", ROOT / "workflow/Snakefile")
LOADED = checked_config(workflow, config, IS_MODULE)
# Scripts get the config as it was read here, not as Snakemake read it.
config = LOADED.raw
SETTINGS = LOADED.config
STUDIES = SETTINGS.studies
RUN = Run(SETTINGS, sys.argv[1:])
PLAN = paths.PlanKey("{scenarios}", "{budget}", "{method}")
SCENARIO_PATTERN, COUNT_PATTERN = rf"{NAME_PATTERN}(\.snapshot|\.installed)?", r"0|[1-9]\d*"
# --archive packs each rule's conda environment, and would fail for want of conda.
IS_PACKED_WITH_CONDA = RUN.has_option("--sdm", "--software-deployment-method", "--use-conda")
ENVIRONMENT = None if RUN.has_option("--archive") and not IS_PACKED_WITH_CONDA else "../envs/chargeseg.yaml"


wildcard_constraints:
    study="|".join(map(re.escape, STUDIES)),
    scenario=SCENARIO_PATTERN,
    scenarios=SCENARIO_PATTERN,
    made_for=f"{SCENARIO_PATTERN}-({COUNT_PATTERN})",
    audit=NAME_PATTERN,
    budget=COUNT_PATTERN,
    method=METHOD_PATTERN,


def in_study(*files):
    return [paths.in_study("{study}", file) for file in files]


def needs(name, rule_name=None, **fixed):
    """A rule's inputs. The first of them makes it rerun if its results' stamps do not fit."""

    @exits_on_bad_input
    def inputs(wildcards):
        prefix = str(getattr(rules, rule_name or name).log[0]).rpartition(paths.LOGS)[0] if IS_MODULE else ""
        step = RUN.steps(prefix).of(name, {**fixed, **wildcards})
        if any(file.endswith(paths.SNAPSHOTS) for file in step.inputs):
            checkpoints.list_snapshots.get(study=wildcards.study)
        return inputs_of(name, [step], prefix)

    return inputs


def inputs_of(name, steps, prefix=""):
    ticket, is_up_to_date, files = RUN.needs(name, steps, prefix)
    return [ancient(ticket) if is_up_to_date else ticket, *files]


def study_results(name):
    return [paths.in_study(name, file) for file in paths.study_files(STUDIES[name])]


def paper_files(case):
    return [paths.of_all(f"{paper.FOLDER}/{file}") for file in paper.outputs(case)]


def all_results():
    """Snakemake's own report can show only what exists, as after a run of some studies."""
    pages = {name: paths.in_study(name, paths.PAGE) for name in STUDIES}
    made = [name for name in STUDIES if Path(pages[name]).exists()]
    if RUN.has_option("--report") and made and not Path(paths.of_all(paths.PAGE)).exists():
        return [file for name in made for file in (pages[name], *study_results(name))]
    return [paths.of_all(paths.PAGE), *(file for name in STUDIES for file in study_results(name))]


def memory_mb(wildcards, input, attempt):
    """Enough for Germany, more for larger inputs, and twice as much on each retry."""
    return int((1500 + 20 * input.size_mb) * 2 ** (attempt - 1))


def item_of(wildcards):
    figure = wildcards.get("figure")
    return catalogue.FIGURES[figure] if figure else catalogue.TABLES[wildcards.table]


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
