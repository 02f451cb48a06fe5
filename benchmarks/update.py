"""Run a benchmark, and put what it prints between its two marks in the docs.

python -m benchmarks.update NAME [ITS ARGUMENTS]
"""

import re
import subprocess
import sys

from chargeseg.bundle import ROOT


def put(name: str, table: str) -> None:
    block = re.compile(rf"(<!-- benchmarks\.{name} -->\n).*?(<!-- end -->)", re.DOTALL)
    for page in (ROOT / "docs").glob("*.md"):
        if block.search(text := page.read_text(encoding="utf-8")):
            page.write_text(block.sub(lambda m: f"{m[1]}\n{table.strip()}\n\n{m[2]}", text), encoding="utf-8")
            return
    sys.exit(f"No page has the mark <!-- benchmarks.{name} -->.")


def main() -> None:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    name, *arguments = sys.argv[1:]
    command = [sys.executable, "-m", f"benchmarks.{name}", *arguments]
    ran = subprocess.run(command, stdout=subprocess.PIPE, text=True)
    print(ran.stdout)
    if ran.returncode:
        sys.exit("The benchmark failed, so the docs are unchanged.")
    # HiGHS prints a banner.
    put(name, re.sub(r"(?m)^(Running HiGHS|Includes third-party).*\n", "", ran.stdout))


if __name__ == "__main__":
    main()
