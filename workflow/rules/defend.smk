rule make_plan:
    """Make a plan with one method, deal out its devices, and attack both."""
    input:
        **ATTACK_INPUTS,
        devices="results/{study}/charging/devices.csv",
        buses="results/{study}/grid/buses.csv",
        best=study.best_summary,
    output:
        summary="results/{study}/plans/{scenarios}-{budget}/{method}/summary.json",
        shares="results/{study}/plans/{scenarios}-{budget}/{method}/shares.csv",
        devices="results/{study}/plans/{scenarios}-{budget}/{method}/devices.csv",
    log:
        "results/logs/{study}/plans/{scenarios}-{budget}/{method}.log",
    priority: study.priority
    threads: SETTINGS.solver.threads
    resources:
        mem_mb=memory_mb,
    params:
        **ATTACK_PARAMS,
        defence=study.defence,
        code=code("make_plan"),
    script:
        "../scripts/make_plan.py"


rule check_plan:
    """Attack a plan in any scenario and at any budget."""
    input:
        **ATTACK_INPUTS,
        shares="results/{study}/plans/{made_for}/{method}/shares.csv",
    output:
        "results/{study}/plans/{made_for}/{method}/checks/{scenarios}-{budget}.json",
    log:
        "results/logs/{study}/checks/{made_for}/{method}/{scenarios}-{budget}.log",
    threads: SETTINGS.solver.threads
    resources:
        mem_mb=memory_mb,
    params:
        **ATTACK_PARAMS,
        max_overloads=study.value("defence.max_overloads"),
        code=code("check_plan"),
    script:
        "../scripts/check_plan.py"


rule audit_plan:
    """Attack a plan that the user has made."""
    input:
        **ATTACK_INPUTS,
        devices="results/{study}/charging/devices.csv",
        plan=study.audited_file,
    output:
        "results/{study}/audits/{audit}/{scenarios}-{budget}.json",
    log:
        "results/logs/{study}/audits/{audit}/{scenarios}-{budget}.log",
    threads: SETTINGS.solver.threads
    resources:
        mem_mb=memory_mb,
    params:
        **ATTACK_PARAMS,
        max_overloads=study.value("defence.max_overloads"),
        contents=study.audited_contents,
        code=code("audit_plan"),
    script:
        "../scripts/audit_plan.py"
