rule retrieve:
    """Find a dataset in data_dirs or download it, and check it."""
    input:
        stamp=check_stamp("retrieve"),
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
        stamp=check_stamp("read_grid"),
        grid=sources(lambda study, w: [study.grid.source]),
        coordinates=sources(lambda study, w: [study.grid.coordinates]),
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
        stamp=check_stamp("site_devices"),
        registers=sources(lambda study, w: [fleet.source for fleet in study.all_fleets.values()]),
        buses=in_study(paths.BUSES),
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
        stamp=check_stamp("choose_operators"),
        devices=in_study(paths.SITED),
        notes=in_study(paths.SITING_NOTES),
        aliases=sources(lambda study, w: [fleet.aliases for fleet in study.all_fleets.values()]),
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
        stamp=check_stamp("dispatch_scenario"),
        network=in_study(paths.NETWORK),
        capacity=in_study(paths.CAPACITY),
        hourly_tables=hourly_tables,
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


ruleorder: inherit_result > read_grid
ruleorder: inherit_result > site_devices
ruleorder: inherit_result > dispatch_scenario


rule inherit_result:
    """Copy a grid, siting or dispatch from the study that this one extends, where their settings agree."""
    input:
        stamp=check_stamp("inherit_result"),
        original=parents_result,
    output:
        paths.of_all("{result}"),
    log:
        "results/logs/inherit/{result}.log",
    wildcard_constraints:
        result="|".join(map(re.escape, INHERITED)) or "(?!)",
    priority: 3
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=500,
    script:
        "../scripts/inherit_result.py"
