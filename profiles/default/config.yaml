# Snakemake reads this folder by itself.
keep-going: true        # one study's failed download does not stop the others
rerun-incomplete: true  # a killed run resumes with the same command
scheduler: greedy
