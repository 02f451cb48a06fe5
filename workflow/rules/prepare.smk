rule retrieve:
    """Find a dataset in data_dirs or download it, and check it."""
    input:
        needs("retrieve"),
    output:
        paths.dataset("{dataset}", "{filename}"),
    log:
        "results/logs/retrieve/{dataset}/{filename}.log",
    wildcard_constraints:
        dataset=datasets.NAME_PATTERN,
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=500,
    script:
        "../scripts/retrieve.py"


rule read_grid:
    """Read and check the grid, with all its snapshots."""
    input:
        needs("read_grid"),
    output:
        in_study(paths.NETWORK, paths.BUSES, paths.BRANCHES, paths.GRID_SOURCE),
    log:
        "results/logs/{study}/read_grid.log",
    benchmark:
        paths.benchmark("read_grid", "{study}")
    priority: 3
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory_mb,
    script:
        "../scripts/read_grid.py"


rule site_devices:
    """Read each fleet's register, and put each device at a bus."""
    input:
        needs("site_devices"),
    output:
        in_study(paths.SITED, paths.CAPACITY, paths.SITING_NOTES, paths.CHARGING_SOURCE),
    log:
        "results/logs/{study}/site_devices.log",
    benchmark:
        paths.benchmark("site_devices", "{study}")
    priority: 3
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory_mb,
    script:
        "../scripts/site_devices.py"


rule choose_operators:
    """Group the devices by operator, and mark the hackable ones."""
    input:
        needs("choose_operators"),
    output:
        in_study(paths.ROW_NOTES, paths.OPERATORS, paths.DEVICES, paths.FLEET),
    log:
        "results/logs/{study}/choose_operators.log",
    priority: 3
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory_mb,
    script:
        "../scripts/choose_operators.py"


rule dispatch_scenario:
    """A scenario's dispatch, and the operating points that attacks start from."""
    input:
        needs("dispatch_scenario"),
    output:
        in_study(paths.dispatch("{scenario}", "nc"), paths.dispatch("{scenario}")),
        in_study(paths.states("{scenario}")),
    log:
        "results/logs/{study}/dispatch/{scenario}.log",
    benchmark:
        paths.benchmark("dispatch_scenario", "{study}", "{scenario}")
    priority: 3
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory_mb,
    script:
        "../scripts/dispatch_scenario.py"
