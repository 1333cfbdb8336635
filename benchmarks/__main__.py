"""Run the benchmarks that the manual includes, and write their output into its pages.

    python -m benchmarks [NAME ...] [--scans FOLDER]

A page includes one between `<!-- benchmarks.NAME ARGUMENTS -->` and `<!-- end -->`. Use a machine that is otherwise
idle. All of them take about an hour.
"""

import argparse
import re
import subprocess
import sys
from pathlib import Path

from benchmarks.common import machine

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"(<!-- benchmarks\.(\w+)(.*?) -->\n).*?(<!-- end -->)", re.DOTALL)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", help="by default, all")
    parser.add_argument("--scans", type=Path, help="stands for SCANS in the arguments; without it those are left out")
    options = parser.parse_args()

    def renewed(block: re.Match[str]) -> str:
        opening, name, arguments, closing = block.groups()
        if (options.names and name not in options.names) or ("SCANS" in arguments and options.scans is None):
            return block[0]
        words = [word.replace("SCANS", str(options.scans and options.scans.resolve())) for word in arguments.split()]
        command = [sys.executable, "-m", f"benchmarks.{name}", *words]
        printed = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()
        print(f"\n{name}{arguments}\n{printed}", flush=True)
        return f"{opening}\n{printed}\n\n{closing}"

    print(machine())
    for page in sorted((ROOT / "docs").glob("*.md")):
        text = page.read_text(encoding="utf-8")
        if (new := BLOCK.sub(renewed, text)) != text:
            page.write_text(new, encoding="utf-8")


main()
