ruleorder: make_rule > make_plan


rule make_plan:
    """Make a plan with one method, assign its devices, and attack both."""
    input:
        stamp=check_stamp("make_plan"),
        fleet=in_study(paths.FLEET),
        states=operating_points,
        devices=in_study(paths.DEVICES),
        buses=in_study(paths.BUSES),
        constraints=constraints,
        start=results(starting_plan),
        further=needed_by_method,
    output:
        in_study(*PLAN.files),
    log:
        "results/logs/{study}/plans/{scenarios}-{budget}/{method}.log",
    benchmark:
        paths.benchmark("make_plan", "{study}", *PLAN)
    priority: plan_priority
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        mem_mb=memory_mb,
    script:
        "../scripts/make_plan.py"


rule make_rule:
    """The same for a weighted cap, which also publishes the tables that each operator follows alone."""
    input:
        stamp=check_stamp("make_rule", script="make_plan"),
        fleet=in_study(paths.FLEET),
        states=operating_points,
        devices=in_study(paths.DEVICES),
        buses=in_study(paths.BUSES),
        constraints=constraints,
        start=results(starting_plan),
        further=needed_by_method,
    output:
        in_study(*PLAN.files, *(f"{PLAN.folder}/{file}" for file in RULE.files)),
    log:
        "results/logs/{study}/plans/{scenarios}-{budget}/{method}.log",
    benchmark:
        paths.benchmark("make_rule", "{study}", *PLAN)
    wildcard_constraints:
        method="|".join(method.pattern for method in METHODS if method.files),
    priority: plan_priority
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        mem_mb=memory_mb,
    script:
        "../scripts/make_plan.py"


rule make_margins:
    """Find line limits under which no attack on a plan overloads anything in any dispatch, and price them."""
    input:
        stamp=check_stamp("make_margins"),
        plan=results(lambda study, w: paths.PlanKey.from_wildcards(w).files),
        fleet=in_study(paths.FLEET),
        states=operating_points,
        network=in_study(paths.NETWORK),
        capacity=in_study(paths.CAPACITY),
        hourly_tables=hourly_tables,
        constraints=constraints,
    output:
        in_study(*PLAN.margin_files),
    log:
        "results/logs/{study}/margins/{scenarios}-{budget}/{method}.log",
    benchmark:
        paths.benchmark("make_margins", "{study}", *PLAN)
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        mem_mb=memory_mb,
    script:
        "../scripts/make_margins.py"


rule hold_reserve:
    """Dispatch a scenario with a line margin, so that no attack on a plan's devices overloads anything."""
    input:
        stamp=check_stamp("hold_reserve"),
        devices=in_study(PLAN.devices),
        fleet=in_study(paths.FLEET),
        network=in_study(paths.NETWORK),
        capacity=in_study(paths.CAPACITY),
        hourly_tables=hourly_tables,
        constraints=constraints,
    output:
        in_study(PLAN.reserve("{scenario}", "nc"), PLAN.reserve("{scenario}")),
    log:
        "results/logs/{study}/reserves/{scenarios}-{budget}/{method}/{scenario}.log",
    benchmark:
        paths.benchmark("hold_reserve", "{study}", *PLAN, "{scenario}")
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        mem_mb=memory_mb,
    script:
        "../scripts/hold_reserve.py"
