rule draw_figure:
    """One figure, as PDF and PNG."""
    input:
        needs("draw_figure"),
    output:
        in_study(paths.figure("{figure}", "pdf")),
        in_report(*in_study(paths.figure("{figure}", "png")), "Figures"),
    log:
        "results/logs/{study}/figures/{figure}.log",
    wildcard_constraints:
        figure="|".join(catalogue.FIGURES),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory_mb,
    params:
        caption=caption,
    script:
        "../scripts/draw_figure.py"


rule write_table:
    """One table, as CSV, LaTeX and Markdown."""
    input:
        needs("write_table"),
    output:
        in_report(*in_study(paths.table("{table}", "csv")), "Tables"),
        in_study(paths.table("{table}", "tex"), paths.table("{table}", "md")),
    log:
        "results/logs/{study}/tables/{table}.log",
    wildcard_constraints:
        table="|".join(catalogue.TABLES),
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory_mb,
    params:
        caption=caption,
    script:
        "../scripts/write_table.py"


rule report_study:
    """One study's page and finding, or those of its sweeps."""
    input:
        needs("report_study"),
    output:
        in_study(f"{{folder}}{paths.PAGE}", f"{{folder}}{paths.FINDING}"),
    log:
        "results/logs/{study}/{folder}report.log",
    wildcard_constraints:
        folder="(sweeps/)?",
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory_mb,
    script:
        "../scripts/report_study.py"


rule report_all:
    """One page for all studies."""
    input:
        needs("report_all"),
    output:
        report(paths.of_all(paths.PAGE), caption="../report/page.rst", category="Finding"),
        paths.of_all(paths.FINDING),
    log:
        "results/logs/report.log",
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory_mb,
    script:
        "../scripts/report_all.py"


rule collect_results:
    """One tidy table of all results, and a sheet for each operator that must divide."""
    input:
        needs("collect_results"),
    output:
        in_study(f"{{folder}}{paths.TIDY}"),
    log:
        "results/logs/{study}/{folder}results.log",
    wildcard_constraints:
        folder="(sweeps/)?",
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory_mb,
    script:
        "../scripts/collect_results.py"


# A user's study of this name keeps its folder and its target.
if paper.FOLDER not in STUDIES:
    for case, names in paper.NAMES.items():

        rule:
            name:
                f"paper.{names[0]}"
            input:
                needs("draw_paper", f"paper.{names[0]}", case=case),
            output:
                paper_files(case),
            log:
                f"results/logs/{paper.FOLDER}/{case}.log",
            conda:
                ENVIRONMENT
            threads: 1
            resources:
                mem_mb=memory_mb,
            script:
                "../scripts/draw_paper.py"

    rule:
        name:
            paper.FOLDER
        input:
            [file for case in paper.NAMES for file in paper_files(case)],
