ruleorder: make_rule > make_plan


rule make_plan:
    """Make a plan with one method, assign its devices, and attack both."""
    input:
        needs("make_plan"),
    output:
        in_study(*PLAN.files),
    log:
        "results/logs/{study}/plans/{scenarios}-{budget}/{method}.log",
    benchmark:
        paths.benchmark("make_plan", "{study}", *PLAN)
    # The longest searches start first, and the short jobs fill the other cores meanwhile.
    priority: lambda wildcards: {"best": 2, "deployable": 1}.get(wildcards.method, 0)
    conda:
        ENVIRONMENT
    threads: SETTINGS.solver.threads
    resources:
        mem_mb=memory_mb,
    script:
        "../scripts/make_plan.py"


rule make_rule:
    """Make a weighted cap that each operator can follow alone, and attack the plan that follows from it."""
    input:
        needs("make_rule"),
    output:
        in_study(*PLAN.files, *PLAN.published),
    log:
        "results/logs/{study}/plans/{scenarios}-{budget}/{method}.log",
    benchmark:
        paths.benchmark("make_rule", "{study}", *PLAN)
    wildcard_constraints:
        method="rule",
    priority: 1
    conda:
        ENVIRONMENT
    threads: SETTINGS.solver.threads
    resources:
        mem_mb=memory_mb,
    script:
        "../scripts/make_rule.py"


rule hold_reserve:
    """Dispatch a scenario with a line margin, so that no attack on a plan's devices overloads anything."""
    input:
        needs("hold_reserve"),
    output:
        in_study(PLAN.reserve("{scenario}", "nc"), PLAN.reserve("{scenario}")),
    log:
        "results/logs/{study}/reserves/{scenarios}-{budget}/{method}/{scenario}.log",
    benchmark:
        paths.benchmark("hold_reserve", "{study}", *PLAN, "{scenario}")
    conda:
        ENVIRONMENT
    threads: SETTINGS.solver.threads
    resources:
        mem_mb=memory_mb,
    script:
        "../scripts/hold_reserve.py"
