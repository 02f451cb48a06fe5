rule sweep_point:
    """The segments needed at another coincidence or size of fleet."""
    input:
        stamp=check_stamp("sweep_point"),
        fleet=in_study(paths.FLEET),
        network=in_study(paths.NETWORK),
        capacity=in_study(paths.CAPACITY),
        hourly_tables=hourly_tables,
        constraints=constraints,
    output:
        in_study(paths.sweep_point("{axis}", "{value}")),
    log:
        "results/logs/{study}/sweeps/{axis}/{value}.log",
    wildcard_constraints:
        axis="coincidence|growth",
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        mem_mb=memory_mb,
    script:
        "../scripts/sweep_point.py"


checkpoint list_snapshots:
    """Only the sweep over hours waits for this, so other targets know all their jobs from the start."""
    input:
        stamp=check_stamp("list_snapshots"),
        grid=in_study(paths.GRID_SOURCE),
    output:
        in_study(paths.SNAPSHOTS),
    log:
        "results/logs/{study}/sweeps/list_snapshots.log",
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=500,
    script:
        "../scripts/list_snapshots.py"


rule sweep_hour:
    """Attack the recommended plans at one of the grid's snapshots."""
    input:
        stamp=check_stamp("sweep_hour"),
        shares=results(lambda study, w: [key.shares for key in paths.swept_plans(study)]),
        grid=in_study(paths.GRID_SOURCE),
        fleet=in_study(paths.FLEET),
        network=in_study(paths.NETWORK),
        capacity=in_study(paths.CAPACITY),
        hourly_tables=sources(lambda study, w: hourly_settings(study, [study.sweeps.hours])),
        constraints=constraints,
    output:
        in_study(paths.hour("{hour}")),
    log:
        "results/logs/{study}/sweeps/hours/{hour}.log",
    wildcard_constraints:
        hour=COUNT_PATTERN,
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        mem_mb=memory_mb,
    script:
        "../scripts/sweep_hour.py"


rule sweep_lifetime:
    """The budget and the growth at which a plan stops being safe."""
    input:
        stamp=check_stamp("sweep_lifetime"),
        shares=results(lambda study, w: [swept_plan(study, w).shares]),
        fleet=in_study(paths.FLEET),
        states=operating_points,
        network=in_study(paths.NETWORK),
        capacity=in_study(paths.CAPACITY),
        hourly_tables=hourly_tables,
        constraints=constraints,
    output:
        in_study(paths.lifetime("{method}")),
    log:
        "results/logs/{study}/sweeps/lifetime/{method}.log",
    benchmark:
        paths.benchmark("sweep_lifetime", "{study}", "{method}")
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        mem_mb=memory_mb,
    script:
        "../scripts/sweep_lifetime.py"


rule sweep_threshold:
    """Whether a safe plan divides only operators of at least so many MW."""
    input:
        stamp=check_stamp("sweep_threshold"),
        devices=in_study(paths.DEVICES),
        fleet=in_study(paths.FLEET),
        states=operating_points,
        constraints=constraints,
    output:
        in_study(paths.sweep_point("thresholds", "{value}")),
    log:
        "results/logs/{study}/sweeps/thresholds/{value}.log",
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        mem_mb=memory_mb,
    script:
        "../scripts/sweep_threshold.py"


rule sweep_backends:
    """Which few undivided operators would break a plan if they shared a backend."""
    input:
        stamp=check_stamp("sweep_backends"),
        devices=results(lambda study, w: [swept_plan(study, w).devices]),
        fleet=in_study(paths.FLEET),
        states=operating_points,
        constraints=constraints,
    output:
        in_study(paths.backends("{method}")),
    log:
        "results/logs/{study}/sweeps/backends/{method}.log",
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        mem_mb=memory_mb,
    script:
        "../scripts/sweep_backends.py"
