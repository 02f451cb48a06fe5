rule attack_fleet:
    """The worst attack on the unsegmented fleet."""
    input:
        stamp=check_stamp("attack_fleet"),
        fleet=in_study(paths.FLEET),
        states=in_study(paths.states("{scenario}")),
        constraints=constraints,
    output:
        in_study(paths.threat("{scenario}", "{budget}")),
    log:
        "results/logs/{study}/threat/{scenario}-{budget}.log",
    benchmark:
        paths.benchmark("attack_fleet", "{study}", "{scenario}", "{budget}")
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        mem_mb=memory_mb,
    script:
        "../scripts/attack_fleet.py"


rule check_plan:
    """Attack a plan in any scenario and at any budget."""
    input:
        stamp=check_stamp("check_plan"),
        shares=in_study(paths.shares("{made_for}", "{method}")),
        fleet=in_study(paths.FLEET),
        states=operating_points,
        constraints=constraints,
    output:
        in_study(paths.check("{made_for}", "{method}", "{scenarios}", "{budget}")),
    log:
        "results/logs/{study}/checks/{made_for}/{method}/{scenarios}-{budget}.log",
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        mem_mb=memory_mb,
    script:
        "../scripts/check_plan.py"


rule audit_plan:
    """Attack a plan that the user has made."""
    input:
        stamp=check_stamp("audit_plan"),
        plan=sources(lambda study, w: [study.audits[w.audit].source]),
        devices=in_study(paths.DEVICES),
        fleet=in_study(paths.FLEET),
        states=operating_points,
        constraints=constraints,
    output:
        in_study(paths.audit("{audit}", "{scenarios}", "{budget}")),
    log:
        "results/logs/{study}/audits/{audit}/{scenarios}-{budget}.log",
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        mem_mb=memory_mb,
    script:
        "../scripts/audit_plan.py"


rule check_ac:
    """Replay each reported worst attack in an AC power flow."""
    input:
        stamp=check_stamp("check_ac"),
        attacks=reported_attacks,
        states=attacked_states,
        network=in_study(paths.NETWORK),
    output:
        in_study(paths.AC_CHECK, paths.AC_BRANCHES),
    log:
        "results/logs/{study}/check_ac.log",
    benchmark:
        paths.benchmark("check_ac", "{study}")
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory_mb,
    script:
        "../scripts/check_ac.py"


rule check_cascades:
    """Follow each reported attack, and each overload that a plan allows, through a DC cascade."""
    input:
        stamp=check_stamp("check_cascades"),
        attacks=reported_attacks,
        states=attacked_states,
        plans=results(lambda study, w: [key.devices for key in paths.plans(study)]),
        fleet=in_study(paths.FLEET),
        constraints=constraints,
    output:
        in_study(paths.CASCADE_CHECK),
    log:
        "results/logs/{study}/check_cascades.log",
    benchmark:
        paths.benchmark("check_cascades", "{study}")
    conda:
        ENVIRONMENT
    threads: THREADS
    resources:
        mem_mb=memory_mb,
    script:
        "../scripts/check_cascades.py"
