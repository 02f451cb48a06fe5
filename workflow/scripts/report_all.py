from chargeseg import paths
from chargeseg.files import write_text
from chargeseg.report.finding import finding_text
from chargeseg.report.page import render
from chargeseg.report.results import Results
from chargeseg.running.job import run
from chargeseg.running.steps import Steps


def main(steps: Steps) -> None:
    config, details = steps.config, steps.config.report.attack_details
    studies = [
        Results(steps.root / paths.in_study(name, ""), one, details) for name, one in config.studies.items()
    ]
    page, finding = (steps.root / paths.of_all(name) for name in (paths.PAGE, paths.FINDING))
    write_text(page, render(studies, config.solver, False))
    write_text(finding, finding_text(studies, str(page), False))


if __name__ == "__main__":
    run(globals())
