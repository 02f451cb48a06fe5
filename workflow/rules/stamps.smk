# Each rule's first input, `stamp`, makes it rerun if its results were made from other settings, inputs or code.
# docs/workflow.md explains why Snakemake's own records are not enough.

from snakemake.iocontainers import Wildcards

from chargeseg.running.launch import Run
from chargeseg.running.settings import settings_of
from chargeseg.running.stamps import Step

with exits_on_bad_input():
    RUN = Run(SETTINGS, workflow.is_main_process)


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

    @exits_on_bad_input()
    def trigger(wildcards):
        wildcards = {**wildcards, **fixed}
        if not fixed:  # This refuses a mistyped target, before an input function trips over it.
            settings_of(script or rule_name, wildcards, SETTINGS)
        step = step_of(rule_name, wildcards)._replace(rule=script or rule_name)
        is_stale = RUN.is_stale(step, paths.root_of(getattr(rules, rule_name).log[0]))
        return str(RUN.trigger) if is_stale else ancient(str(RUN.trigger))

    return trigger


def is_run():
    """Options such as --dag, --report and --touch only describe or mark results."""
    return workflow.executor_plugin is not None and not workflow.touch


def end_run():
    if is_run() and workflow.is_main_process and not workflow.dryrun:
        RUN.end()
