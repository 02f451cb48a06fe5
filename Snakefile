# The workflow is workflow/Snakefile. Snakemake looks here first, and takes no default from an included file.
include: "workflow/Snakefile"


rule:
    name:
        "all.studies"
    default_target: True
    input:
        rules.all.input,
