rule draw_figure:
    """One figure, as PDF and PNG."""
    input:
        stamp=check_stamp("draw_figure"),
        shown=results(shown_in_item),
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
        stamp=check_stamp("write_table"),
        shown=results(shown_in_item),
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
    """One study's page, its page without attacks and its finding, or those of its sweeps."""
    input:
        stamp=check_stamp("report_study"),
        shown=results(shown_on_page),
    output:
        in_study(*(f"{{folder}}{file}" for file in paths.PAGES)),
    log:
        "results/logs/{study}/{folder}report.log",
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
        stamp=check_stamp("report_all"),
        shown=shown_on_common_page,
        paper_figures=paper_files(*paper_studies()),
    output:
        report(paths.of_all(paths.PAGE), caption="../report/page.rst", category="Finding"),
        paths.of_all(paths.PAGE_WITHOUT_ATTACKS),
        paths.of_all(paths.FINDING),
    log:
        "results/logs/report.log",
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory_mb,
    params:
        paper_studies=" ".join(paper_studies()),
    script:
        "../scripts/report_all.py"


rule collect_results:
    """One tidy table of all results."""
    input:
        stamp=check_stamp("collect_results"),
        shown=results(shown_in_item),
    output:
        in_study(f"{{folder}}{paths.TIDY}"),
    log:
        "results/logs/{study}/{folder}results.log",
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory_mb,
    script:
        "../scripts/collect_results.py"


rule write_sheets:
    """A sheet for each operator that must divide."""
    input:
        stamp=check_stamp("write_sheets"),
        shown=results(lambda study, w: catalogue.EXTRAS[paths.SHEETS].files(study)),
    output:
        directory(paths.in_study("{study}", paths.SHEETS)),
    log:
        "results/logs/{study}/sheets.log",
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory_mb,
    script:
        "../scripts/write_sheets.py"


# A user's study of this name keeps its folder and its target.
if paper.FOLDER not in STUDIES:
    for name, (first, *_) in paper.NAMES.items():

        rule:
            name:
                f"paper.{first}"
            input:
                stamp=check_stamp(f"paper.{first}", script="draw_paper", study=name),
                shown=lambda w, name=name: [paths.in_study(name, f) for f in paper.inputs(name, STUDIES)],
            output:
                paper_files(name),
            log:
                f"results/logs/{paper.FOLDER}/{name}.log",
            conda:
                ENVIRONMENT
            threads: 1
            resources:
                mem_mb=memory_mb,
            params:
                study=name,
            script:
                "../scripts/draw_paper.py"

    rule:
        name:
            paper.FOLDER
        input:
            paper_files(*paper.NAMES),
