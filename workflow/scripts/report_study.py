from chargeseg import paths
from chargeseg.chain import StoredChain
from chargeseg.files import write_text
from chargeseg.report.finding import finding_text
from chargeseg.report.page import render
from chargeseg.report.results import Results
from chargeseg.running.job import run


def main(chain: StoredChain, folder: str) -> None:
    studies = [Results(chain.folder, chain.study, chain.config.report.attack_details)]
    page, finding = (chain.folder / folder / name for name in (paths.PAGE, paths.FINDING))
    write_text(page, render(studies, chain.config.solver, bool(folder)))
    write_text(finding, finding_text(studies, str(page), bool(folder)))


if __name__ == "__main__":
    run(globals())
