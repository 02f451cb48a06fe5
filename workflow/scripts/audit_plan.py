from pathlib import Path

from chargeseg import paths
from chargeseg.files import sha256
from chargeseg.running.job import run
from chargeseg.stages import StoredStages


def main(stages: StoredStages, audit: str, scenarios: str, budget: str) -> None:
    file = stages.file_of(stages.study.audits[audit].source)
    origin = {"file": Path(file).name, "sha256": sha256(file)}
    result, found = paths.audit(audit, scenarios, int(budget)), stages.audit(file, scenarios, int(budget))
    stages.write(paths.beside(result, found.table_name), found.table)
    stages.write_proven(result, origin | found.summary, found.certificate)


if __name__ == "__main__":
    run(main, globals()["snakemake"])
