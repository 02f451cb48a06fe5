from chargeseg import paths
from chargeseg.report.results import Results
from chargeseg.report.writing import write_page
from chargeseg.running.job import run
from chargeseg.running.steps import Steps


def main(steps: Steps) -> None:
    config, details = steps.config, steps.config.report.attack_details
    studies = [
        Results(steps.root / paths.in_study(name, ""), one, details) for name, one in config.studies.items()
    ]
    write_page(studies, config, steps.root / paths.of_all(""))


if __name__ == "__main__":
    run(globals())
