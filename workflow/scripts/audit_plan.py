from pathlib import Path

from chargeseg import paths
from chargeseg.chain import StoredChain
from chargeseg.files import sha256
from chargeseg.running.job import run


def main(chain: StoredChain, audit: str, scenarios: str, budget: str) -> None:
    file = chain.file_of(chain.study.audits[audit].source)
    origin = {"file": Path(file).name, "sha256": sha256(file)}
    result, found = paths.audit(audit, scenarios, int(budget)), chain.audit(file, scenarios, int(budget))
    chain.write(paths.beside(result, found.table_name), found.table)
    chain.write_proven(result, origin | found.summary, found.certificate)


if __name__ == "__main__":
    run(main, globals()["snakemake"])
