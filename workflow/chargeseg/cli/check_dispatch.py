"""`chargeseg check-dispatch`"""

import argparse
import logging
from pathlib import Path

NOT_COVERED = 3


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="chargeseg check-dispatch",
        description="Check that a schedule keeps to a table of line limits, and lies in its envelope.",
        epilog=f"It exits with 0 if every snapshot does, with {NOT_COVERED} if not, and with 1 if a file "
        "cannot be read or holds another grid.",
    )
    parser.add_argument("margins", type=Path, help="a plan's folder margins")
    parser.add_argument(
        "grid", type=Path, help="the schedule, in any grid format, with the fleets' load in it"
    )
    parser.add_argument(
        "--output", type=Path, metavar="CSV", help="write every limit that is broken to this file"
    )
    options = parser.parse_args(arguments)

    # These bring PyPSA, which --help can do without.
    from chargeseg.csvfiles import write_csv
    from chargeseg.policies.margins.schedule import check_dispatch

    logging.basicConfig(format="Note: %(message)s")
    result = check_dispatch(options.margins, options.grid)
    if options.output:
        write_csv(options.output, result.breaches)
    print(result)
    return 0 if result.ok else NOT_COVERED
