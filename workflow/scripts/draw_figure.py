from chargeseg import paths
from chargeseg.report.drawing import draw
from chargeseg.running.job import run
from chargeseg.stages import StoredStages


def main(stages: StoredStages, figure: str) -> None:
    files = [stages.folder / paths.figure(figure, suffix) for suffix in paths.FIGURE_FORMATS]
    draw(figure, stages.results(), files)


if __name__ == "__main__":
    run(main, globals()["snakemake"])
