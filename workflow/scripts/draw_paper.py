from chargeseg import paths
from chargeseg.report.paper import FOLDER
from chargeseg.report.paper_figures import write_paper_figures
from chargeseg.report.results import Results
from chargeseg.running.job import run
from chargeseg.running.steps import Steps


def main(steps: Steps, case: str) -> None:
    results = Results(steps.root / paths.in_study(case, ""), steps.config.studies[case])
    write_paper_figures(results, steps.root / paths.of_all(FOLDER))


if __name__ == "__main__":
    run(globals())
