"""The files that a study's config asks for."""

from chargeseg.config.study import ALL, Study


def study_files(name: str, study: Study) -> list[str]:
    """The computed results that a study's config asks for."""
    files = [
        "fleet.csv",
        *(f"dispatch/{s}.{suffix}" for s in study.threat_scenarios for suffix in ("nc", "json")),
    ]
    files += [f"threat/{s}-{budget}.json" for s in study.threat_scenarios for budget in study.attack.budgets]
    for scenario, budget, method in study.plans:
        files += [
            f"plans/{scenario}-{budget}/{method}/{f}" for f in ("summary.json", "shares.csv", "devices.csv")
        ]
        if method == "rule":
            files += [f"plans/{scenario}-{budget}/rule/{f}" for f in ("rule.csv", "buses.csv", "rule.json")]
    files += [
        f"plans/{s}-{budget}/{method}/checks/{ALL}-{budget}.json" for s, budget, method in study.cross_checks
    ]
    for scenario, budget, method in study.reserves:
        folder = f"plans/{scenario}-{budget}/{method}/reserve"
        files += [f"{folder}/{s}.{suffix}" for s in study.scenarios_of(scenario) for suffix in ("nc", "json")]
    files += [f"audits/{audit}/{ALL}-{b}.json" for audit in study.audits for b in study.audit_budgets(audit)]
    files += ["ac/check.json", "ac/branches.csv"] if study.ac_check else []
    return [f"results/{name}/{file}" for file in files]


def attack_files(name: str, study: Study, suffix: str) -> list[str]:
    """Those of the study's results that report attacks (.json), or hold a dispatch of their own (.nc)."""
    folders = tuple(f"results/{name}/{folder}/" for folder in ("threat", "plans", "audits"))
    files = dict.fromkeys(study_files(name, study))
    return [file for file in files if file.startswith(folders) and file.endswith(suffix)]
