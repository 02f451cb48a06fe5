# Each rule's first input, `stamp`, makes it rerun if its results were made from other settings, inputs or code.
# docs/workflow.md explains why Snakemake's own records are not enough.

from functools import cache

from snakemake.iocontainers import Wildcards

from chargeseg.running.batches import DRAWING, PREPARING, batches
from chargeseg.running.launch import Run
from chargeseg.running.settings import settings_of
from chargeseg.running.stamps import Step

RUN = exits_on_bad_input(Run)(SETTINGS, workflow.is_main_process)


def outputs_of(rule_name, wildcards):
    return [str(pattern).format(**wildcards) for pattern in getattr(rules, rule_name).output]


def step_of(rule_name, wildcards):
    """The rule's inputs and outputs, with these wildcards filled in."""
    inputs = []
    for item in getattr(rules, rule_name).input[1:]:
        inputs += item(Wildcards(fromdict=wildcards)) if callable(item) else [str(item).format(**wildcards)]
    return Step(rule_name, wildcards, list(dict.fromkeys(map(str, inputs))), outputs_of(rule_name, wildcards))


def check_stamp(rule_name, script=None, **fixed):
    """`script` and `fixed` are for a rule whose script has another name, or takes parameters."""

    @exits_on_bad_input
    def trigger(wildcards):
        wildcards = {**wildcards, **fixed}
        if not fixed:  # This refuses a mistyped target, before an input function trips over it.
            settings_of(script or rule_name, wildcards, SETTINGS)
        step = step_of(rule_name, wildcards)._replace(rule=script or rule_name)
        is_stale = RUN.is_stale(step, paths.root_of(getattr(rules, rule_name).log[0]))
        return str(RUN.trigger) if is_stale else ancient(str(RUN.trigger))

    return trigger


BATCHES = batches(SETTINGS)


@cache
@exits_on_bad_input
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


def is_run():
    """Options such as --dag, --report and --touch only describe or mark results."""
    return workflow.executor_plugin is not None and not workflow.touch


def end_run():
    if is_run() and workflow.is_main_process and not workflow.dryrun:
        RUN.end()
