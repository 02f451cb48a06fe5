rule sweep_point:
    """The segments needed at another coincidence or size of fleet."""
    input:
        needs("sweep_point"),
    output:
        in_study(paths.sweep_point("{axis}", "{value}")),
    log:
        "results/logs/{study}/sweeps/{axis}/{value}.log",
    wildcard_constraints:
        axis="coincidence|growth",
        value=r"\d+(\.\d+)?",
    conda:
        ENVIRONMENT
    threads: SETTINGS.solver.threads
    resources:
        mem_mb=memory_mb,
    script:
        "../scripts/sweep_point.py"


checkpoint list_snapshots:
    """Only the sweep over hours waits for this, so other targets know all their jobs from the start."""
    input:
        needs("list_snapshots"),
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
        needs("sweep_hour"),
    output:
        in_study(paths.hour("{hour}")),
    log:
        "results/logs/{study}/sweeps/hours/{hour}.log",
    wildcard_constraints:
        hour=COUNT_PATTERN,
    conda:
        ENVIRONMENT
    threads: SETTINGS.solver.threads
    resources:
        mem_mb=memory_mb,
    script:
        "../scripts/sweep_hour.py"


rule sweep_lifetime:
    """The budget and the growth at which a plan stops being safe."""
    input:
        needs("sweep_lifetime"),
    output:
        in_study(paths.lifetime("{method}")),
    log:
        "results/logs/{study}/sweeps/lifetime/{method}.log",
    benchmark:
        paths.benchmark("sweep_lifetime", "{study}", "{method}")
    conda:
        ENVIRONMENT
    threads: SETTINGS.solver.threads
    resources:
        mem_mb=memory_mb,
    script:
        "../scripts/sweep_lifetime.py"


rule sweep_threshold:
    """Whether a safe plan divides only operators of at least so many MW."""
    input:
        needs("sweep_threshold"),
    output:
        in_study(paths.sweep_point("thresholds", "{value}")),
    log:
        "results/logs/{study}/sweeps/thresholds/{value}.log",
    wildcard_constraints:
        value=r"\d+(\.\d+)?",
    conda:
        ENVIRONMENT
    threads: SETTINGS.solver.threads
    resources:
        mem_mb=memory_mb,
    script:
        "../scripts/sweep_threshold.py"


rule sweep_backends:
    """Which few undivided operators would break a plan if they shared a backend."""
    input:
        needs("sweep_backends"),
    output:
        in_study(paths.backends("{method}")),
    log:
        "results/logs/{study}/sweeps/backends/{method}.log",
    conda:
        ENVIRONMENT
    threads: SETTINGS.solver.threads
    resources:
        mem_mb=memory_mb,
    script:
        "../scripts/sweep_backends.py"
