from chargeseg import paths
from chargeseg.chain import StoredChain
from chargeseg.report.drawing import draw
from chargeseg.running.job import run


def main(chain: StoredChain, figure: str) -> None:
    files = [chain.folder / paths.figure(figure, suffix) for suffix in paths.FIGURE_FORMATS]
    draw(figure, chain.results(), files)


if __name__ == "__main__":
    run(main, globals()["snakemake"])
