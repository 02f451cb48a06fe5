"""`chargeseg where`"""

import argparse

from chargeseg.bundle import ROOT


def main(arguments: list[str]) -> int:
    description = "Print the folder that holds the Snakefile, the paper's config and the profiles."
    argparse.ArgumentParser(prog="chargeseg where", description=description).parse_args(arguments)
    print(ROOT)
    return 0
