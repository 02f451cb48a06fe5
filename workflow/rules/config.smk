# Finding the library, and checking the config.

import os
import sys

# In a checkout the library lies beside the rules, and need not be installed.
if (ROOT / "workflow" / "chargeseg").is_dir():
    sys.path.insert(0, str(ROOT / "workflow"))
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [sys.path[0], os.environ.get("PYTHONPATH")]))

from chargeseg.running.configuring import checked_config

IS_MODULE = Path(workflow.main_snakefile).resolve() != ROOT / "Snakefile"
LOADED = checked_config(workflow, config, IS_MODULE)
# Scripts get the config as it was read here, not as Snakemake read it.
config = LOADED.raw
SETTINGS = LOADED.config
STUDIES = SETTINGS.studies
