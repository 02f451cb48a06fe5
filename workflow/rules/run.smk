# A whole run: its start, its end, and the jobs that make several short steps in one process.
# Snakemake prefers a rule without wildcards, so such a job takes the place of its steps' own.

RUN.listen()


onstart:
    RUN.start()


onsuccess:
    RUN.end()


onerror:
    RUN.end()


for batch, steps in exits_on_bad_input(RUN.batches)().items():

    rule:
        name:
            batch
        input:
            lambda wildcards, batch=batch, steps=steps: inputs_of(batch, steps),
        output:
            [file for step in steps for file in step.outputs],
        log:
            paths.batch_log(batch),
        priority: 3 if steps[0].rule in ("read_grid", "site_devices", "choose_operators", "dispatch_scenario") else 0
        conda:
            ENVIRONMENT
        threads: SETTINGS.solver.threads if "solver" in steps[0].settings else 1
        resources:
            mem_mb=memory_mb,
        script:
            "../scripts/run_steps.py"
