"""Run the benchmarks that the manual includes, and write their output into its pages.

    python -m benchmarks [NAME | PAGE ...] [--scans FOLDER]

A page includes one between `<!-- benchmarks.NAME ARGUMENTS -->` and `<!-- end -->`. A PAGE is a file of docs/, with or
without `.md`. Each block is written as soon as it is done, so several commands can run side by side. For times, use a
machine that is otherwise idle. All of them take over an hour.
"""

import argparse
import re
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.common import machine

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"(<!-- benchmarks\.(\w+)([^\n]*?) -->\n).*?(<!-- end -->)", re.DOTALL)


def write_block(page: Path, opening: str, printed: str) -> None:
    """Put `printed` after `opening`, and keep whatever else has changed in the page while the benchmark ran."""
    text = page.read_text(encoding="utf-8")
    text = BLOCK.sub(lambda block: f"{opening}\n{printed}\n\n{block[4]}" if block[1] == opening else block[0], text)
    page.write_text(text, encoding="utf-8")


def main(root: Path = ROOT, argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", help="benchmarks and pages; by default, all")
    parser.add_argument("--scans", type=Path, help="stands for SCANS in the arguments; without it those are left out")
    options = parser.parse_args(argv)
    blocks = [
        (page, *block.groups()[:3])
        for page in sorted((root / "docs").glob("*.md"))
        for block in BLOCK.finditer(page.read_text(encoding="utf-8"))
    ]
    wanted, failed = {Path(name).stem for name in options.names}, []
    if unknown := wanted - {word for page, _, name, _ in blocks for word in (page.stem, name)}:
        parser.error(f"neither an included benchmark nor a page that includes one: {', '.join(sorted(unknown))}")
    print(machine())
    for page, opening, name, arguments in blocks:
        if wanted and not wanted & {page.stem, name}:
            continue
        print(f"\n{name}{arguments}", flush=True)
        if "SCANS" in arguments and options.scans is None:
            print("Left out: it needs --scans.")
            continue
        words = [word.replace("SCANS", str(options.scans and options.scans.resolve())) for word in arguments.split()]
        command, start = [sys.executable, "-m", f"benchmarks.{name}", *words], time.monotonic()
        run = subprocess.run(command, cwd=root, check=False, stdout=subprocess.PIPE, encoding="utf-8")
        print(f"{run.stdout}It took {time.monotonic() - start:.0f} s.", flush=True)
        if run.returncode:
            failed.append(name + arguments)
        else:
            write_block(page, opening, run.stdout.strip())
    if failed:
        sys.exit(f"These failed, and their blocks are as they were: {'; '.join(failed)}")


if __name__ == "__main__":
    main()
