from chargeseg import paths
from chargeseg.chain import StoredChain
from chargeseg.report.results import Results
from chargeseg.report.writing import all_results, write_sheets
from chargeseg.running.job import run


def main(chain: StoredChain, folder: str) -> None:
    results = Results(chain.folder, chain.study, chain.config.report.attack_details)
    if not folder:
        write_sheets(results)
    chain.write(folder + paths.TIDY, all_results(results, sweeps=bool(folder)))


if __name__ == "__main__":
    run(globals())
