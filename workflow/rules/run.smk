# A whole run: its start, its end, and its batches.

import atexit


onstart:
    if is_run():
        RUN.start(workflow.dag_settings.forceall)


# Snakemake calls neither onsuccess nor onerror if there is nothing to do, and the finding is wanted then too.
atexit.register(end_run)

# Snakemake prefers a rule that has no wildcards, so a batch takes the place of its steps' own rules.
for batch, members in BATCHES.items():

    rule:
        name:
            batch
        input:
            lambda wildcards, batch=batch: batch_inputs(batch),
        output:
            [
                directory(file) if member[0] == "write_sheets" else file
                for member in members
                for file in outputs_of(*member)
            ],
        log:
            paths.batch_log(batch),
        priority: batch_priority(*members[0])
        conda:
            ENVIRONMENT
        threads: 1 if members[0][0] in PREPARING + DRAWING else THREADS
        resources:
            mem_mb=memory_mb,
        params:
            steps=lambda wildcards, output, batch=batch: list(map(tuple, batch_steps(batch))),
        script:
            "../scripts/run_batch.py"
