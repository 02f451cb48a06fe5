from chargeseg.report import catalogue, selection


report: "captions/workflow.rst"


def in_study(name, files):
    return [f"results/{name}/{file}" for file in files]


def hour_files(name):
    snapshots = checkpoints.list_snapshots.get(study=name).output[0]
    return in_study(name, selection.hours(len(Path(snapshots).read_text(encoding="utf-8").splitlines())))


def item_of(wildcards):
    if figure := wildcards.get("figure"):
        return catalogue.FIGURES[figure]
    return catalogue.TABLES[wildcards.table]


def item_files(wildcards):
    item, name = item_of(wildcards), wildcards.study
    hours = hour_files(name) if item.hourly and item.applies(name, STUDIES[name]) else []
    return in_study(name, item.files(STUDIES[name])) + hours


def item_labels(wildcards):
    return {"shows": item_of(wildcards).title}


def page_files(name, sweeps=False):
    hours = hour_files(name) if sweeps and STUDIES[name].sweeps.hours else []
    files = catalogue.page_files(name, STUDIES[name], sweeps, SETTINGS.report.attack_details)
    return in_study(name, files) + hours


def page_settings(names):
    return SETTINGS.model_dump(include={"solver": True, "report": True, "studies": set(names)})


ITEM_PARAMS = {
    "settings": lambda wildcards: item_of(wildcards).used_settings(study.of(wildcards)),
    "caption": lambda wildcards: item_of(wildcards).caption,
}
IN_REPORT = {"caption": "captions/item.rst", "category": "{study}", "labels": item_labels}


checkpoint list_snapshots:
    """Only the sweep over hours waits for this, so other targets know all their jobs from the start."""
    input:
        "results/{study}/grid/source.json",
    output:
        "results/{study}/sweeps/snapshots.txt",
    log:
        "results/logs/{study}/sweeps/list_snapshots.log",
    localrule: True
    threads: 1
    resources:
        mem_mb=500,
    params:
        code=code("list_snapshots"),
    script:
        "../scripts/list_snapshots.py"


rule draw_figure:
    """One figure, as PDF and PNG."""
    input:
        item_files,
    output:
        pdf="results/{study}/figures/{figure}.pdf",
        png=report("results/{study}/figures/{figure}.png", subcategory="Figures", **IN_REPORT),
    log:
        "results/logs/{study}/figures/{figure}.log",
    wildcard_constraints:
        figure="|".join(catalogue.FIGURES),
    threads: 1
    resources:
        mem_mb=memory_mb,
    params:
        **ITEM_PARAMS,
        code=code("draw_figure"),
    script:
        "../scripts/draw_figure.py"


rule write_table:
    """One table, as CSV, LaTeX and Markdown."""
    input:
        item_files,
    output:
        csv=report("results/{study}/tables/{table}.csv", subcategory="Tables", **IN_REPORT),
        tex="results/{study}/tables/{table}.tex",
        md="results/{study}/tables/{table}.md",
    log:
        "results/logs/{study}/tables/{table}.log",
    wildcard_constraints:
        table="|".join(catalogue.TABLES),
    localrule: True
    threads: 1
    resources:
        mem_mb=memory_mb,
    params:
        **ITEM_PARAMS,
        code=code("write_table"),
    script:
        "../scripts/write_table.py"


rule report_study:
    """One study's page and finding, or those of its sweeps."""
    input:
        lambda wildcards: page_files(wildcards.study, sweeps=bool(wildcards.folder)),
    output:
        page="results/{study}/{folder}report.html",
        finding="results/{study}/{folder}finding.txt",
    log:
        "results/logs/{study}/{folder}report.log",
    wildcard_constraints:
        folder="(sweeps/)?",
    localrule: True
    threads: 1
    resources:
        mem_mb=memory_mb,
    params:
        settings=lambda wildcards: page_settings([wildcards.study]),
        code=code("write_report"),
    script:
        "../scripts/write_report.py"


rule report_all:
    """One page for all studies."""
    input:
        [page_files(name) for name in STUDIES],
    output:
        page=report("results/report.html", caption="captions/page.rst", category="Finding"),
        finding="results/finding.txt",
    log:
        "results/logs/report.log",
    localrule: True
    threads: 1
    resources:
        mem_mb=memory_mb,
    params:
        settings=page_settings(STUDIES),
        code=code("write_report"),
    script:
        "../scripts/write_report.py"
