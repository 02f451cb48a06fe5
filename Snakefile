from pathlib import Path

from snakemake.utils import min_version

min_version("9.27")

ROOT = Path(workflow.snakefile).resolve().parent


configfile: ROOT / "config" / "config.yaml"


include: "workflow/rules/config.smk"
include: "workflow/rules/common.smk"
include: "workflow/rules/retrieve.smk"
include: "workflow/rules/grid.smk"
include: "workflow/rules/chargers.smk"
include: "workflow/rules/dispatch.smk"
include: "workflow/rules/attack.smk"
include: "workflow/rules/defend.smk"
include: "workflow/rules/rule.smk"
include: "workflow/rules/reserve.smk"
include: "workflow/rules/ac.smk"
include: "workflow/rules/sweep.smk"
include: "workflow/rules/report.smk"


if workflow.is_main_process and not IS_MODULE:

    include: "workflow/rules/lifecycle.smk"


rule all:
    default_target: True
    input:
        "results/report.html",
        [study_results(name) for name in STUDIES],


rule sweeps:
    input:
        expand("results/{study}/sweeps/report.html", study=STUDIES),


for name in STUDIES:

    rule:
        name:
            name
        input:
            study_results(name),
            f"results/{name}/report.html",
