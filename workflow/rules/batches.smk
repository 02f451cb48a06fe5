# Python needs 1 to 3 s to load the libraries, and most steps take less than that. So when a whole study is
# asked for, its short steps share a few jobs, called batches. This changes no result, only the time of a run.

from functools import cache

from chargeseg.config.grid import state_files
from chargeseg.config.methods import CCG, MARGIN

PREPARING = ("inherit_result", "read_grid", "site_devices", "choose_operators", "dispatch_scenario")
DRAWING = ("draw_figure", "write_table", "collect_results", "write_sheets", "report_study")


def short_steps(name):
    """Each with its batch, its rule and its wildcards, in the order of their work.

    No two batches may wait for each other. A long search stays alone, so that no other's failure ends it.
    """
    study, inherited = STUDIES[name], inherited_results(name, SETTINGS)
    # Java keeps the memory with which it has read a grid operator's files.
    if paths.NETWORK not in inherited and not state_files(path_of(study.grid.source)):
        yield "prepare", "read_grid", {}
    if paths.SITED not in inherited:
        yield "prepare", "site_devices", {}
    yield "prepare", "choose_operators", {}
    for scenario in study.threat_scenarios:
        is_long = is_large(study, scenario)
        if paths.states(scenario) not in inherited and not is_long:
            yield "prepare", "dispatch_scenario", {"scenario": scenario}
        for budget in study.attack.budgets:
            case = {"scenario": scenario, "budget": str(budget)}
            yield f"threats.{scenario}" if is_long else "threats", "attack_fleet", case
    for key in paths.plans(study):
        if not method_named(key.method).is_slow and not is_large(study, key.scenario):
            kind = "ccg" if key.family == CCG.family else "plans"
            if key.method not in study.defence.methods:  # A user's code may run long, or fail.
                yield f"{kind}.{key.budget}", "make_plan", key.wildcards
    # The points of a price curve build on each other, and the tables of a case share their dispatches.
    for key in sorted(paths.margin_tables(study), key=lambda key: method_named(key.method).parameter):
        if is_point := key.family == MARGIN.family:
            yield f"curve.{key.case}", "make_plan", key.wildcards
        yield f"{'curve' if is_point else 'margins'}.{key.case}", "make_margins", key.wildcards
    for key in paths.cross_checks(study):
        case = {"made_for": key.case, "method": key.method, "scenarios": ALL, "budget": str(key.budget)}
        yield "checks", "check_plan", case
    for key, scenario in paths.reserves(study).values():
        if not is_large(study, scenario):
            yield f"reserves.{key.case}.{key.method}", "hold_reserve", key.wildcards | {"scenario": scenario}
    for rule, items in (("draw_figure", catalogue.FIGURES), ("write_table", catalogue.TABLES)):
        for title in catalogue.shown(items, name, study, False, SETTINGS.report.attack_details):
            yield "figures", rule, {rule.partition("_")[2]: title}
    yield "figures", "collect_results", {"folder": ""}
    yield "figures", "write_sheets", {}
    yield "figures", "report_study", {"folder": ""}


def is_large(study, case):
    scenarios = map(study.scenario, study.scenarios_of(case))
    return any(scenario.snapshots or scenario.outages for scenario in scenarios)


def batch_priority(rule_name, wildcards):
    """A check of all of a study's attacks runs last and alone. Other studies' batches wait to run beside it."""
    if rule_name in PREPARING:
        return 3
    study = STUDIES[wildcards["study"]]
    return 0 if study.ac_check or study.cascade else -1


def all_batches():
    """By the name of each batch, such as germany.figures, its rules with their wildcards."""
    found = {}
    for result in INHERITED:
        found.setdefault(f"{result.partition('/')[0]}.inherit", []).append(
            ("inherit_result", {"result": result})
        )
    for name in STUDIES:
        for kind, rule_name, wildcards in short_steps(name):
            found.setdefault(f"{name}.{kind}", []).append((rule_name, {"study": name, **wildcards}))
    return {batch: members for batch, members in found.items() if len(members) > 1}


BATCHES = all_batches()


@cache
@exits_on_bad_input()
def batch_steps(batch):
    """The batch's steps if the run is to use it, and else none, so that each step's own rule applies."""
    asked, resources = workflow.dag_settings, workflow.resource_settings
    is_whole_study = not asked.targets or {"all", batch.partition(".")[0]} & set(asked.targets)
    names_rules = asked.until or asked.omit_from or asked.forcerun or asked.allowed_rules
    is_plain_run = is_run() and not (
        names_rules or resources.overwrite_threads or resources.overwrite_resources
    )
    if workflow.is_main_process and not (is_whole_study and is_plain_run):
        return []
    steps = [step_of(*member) for member in BATCHES[batch]]
    due = [step for step in steps if asked.forceall or RUN.is_due(step)]
    # A search that is up to date is never repeated. A figure is, since that is quicker than three more jobs.
    pays = len(due) > 2 if steps[0].rule in DRAWING else len(due) == len(steps)
    # A failed job loses all of its outputs, so after a failure each step runs alone.
    if workflow.is_main_process and (not pays or RUN.has_failed(paths.batch_log(batch), steps)):
        return []
    for step in steps:
        RUN.is_stale(step, Path())
    return steps


def batch_inputs(batch):
    """Snakemake passes over a rule whose input is missing, and takes the next that makes the file."""
    steps = batch_steps(batch)
    made = {file for step in steps for file in step.outputs}
    inputs = dict.fromkeys(file for step in steps for file in step.inputs if file not in made)
    return [str(RUN.trigger), *inputs] if steps else str(RUN.trigger.with_name("batch-is-not-used"))
