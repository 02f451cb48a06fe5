# Snakemake reads the folder profiles/default beside the Snakefile by itself, so there is one beside each.
keep-going: true        # one study's failed download does not stop the others
rerun-incomplete: true  # a killed run resumes with the same command
nolock: true            # the workflow takes locks of its own, which a killed run does not leave behind
scheduler: greedy
# Without `input`, `params` and `code`: these differ when a step is part of a batch, and the stamps cover them.
rerun-triggers: [mtime, software-env]
