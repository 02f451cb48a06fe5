"""The line margins and cascades of a study that has been run, by default results/germany_full."""

import sys
from pathlib import Path

from benchmarks.harness import print_header, print_row
from chargeseg.files import read_json


def main() -> None:
    folder = Path(sys.argv[1] if sys.argv[1:] else "results/germany_full")
    cascades = read_json(folder / "cascade/check.json")
    scenarios = sorted(file.stem for file in folder.glob("plans/all-10/deployable/reserve/*.json"))
    print_header("", *scenarios)
    for title, method, part, key in (
        ("Extra cost of the margin, with the segments", "deployable", None, "extra_cost_share"),
        ("… in DC alone", "deployable", "ac", "dc_extra_cost_share"),
        ("… in AC with no attacker", "deployable", "ac", "no_attack_extra_cost_share"),
        ("Extra cost of a margin alone", "unsegmented", None, "extra_cost_share"),
    ):
        margins = (read_json(folder / f"plans/all-10/{method}/reserve/{name}.json") for name in scenarios)
        shares = ((margin[part] if part else margin)[key] for margin in margins)
        print_row([title, *("none found" if share is None else f"{share:.2%}" for share in shares)])
    for title, kind, result in (
        ("MW lost by the attack with the most overloads", "attacks", "threat/{}-10.json"),
        ("MW lost by the worst overload that segments allow", "single_overloads", "deployable/summary.json"),
    ):
        lost_mw = (
            max(
                each["lost_mw"]
                for each in cascades[kind]
                if each["scenario"] == name and each["result"].endswith(result.format(name))
            )
            for name in scenarios
        )
        print_row([title, *(f"{mw:,.0f}" for mw in lost_mw)])


if __name__ == "__main__":
    main()
