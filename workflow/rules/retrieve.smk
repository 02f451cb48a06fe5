from chargeseg.io.downloads.datasets import NAME_PATTERN


rule retrieve:
    """Find a dataset in data_dirs or download it, and check it."""
    output:
        "resources/checked/{dataset}/{filename}",
    log:
        "results/logs/retrieve/{dataset}/{filename}.log",
    wildcard_constraints:
        dataset=NAME_PATTERN,
    localrule: True
    threads: 1
    resources:
        mem_mb=500,
    params:
        code=code("retrieve"),
    script:
        "../scripts/retrieve.py"
