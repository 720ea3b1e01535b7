"""Run the studies behind the manual's findings, and write their figures into it."""

import argparse
import sys
import time
from pathlib import Path

from estimators.errors import unknown_name
from findings.gallery import redraw
from findings.pages import rewrite
from findings.runs import PAPERS, RESULTS, RUNS, perform
from synthrain.study.results.names import duration

ROOT = Path(__file__).parents[1]


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m findings", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(RUNS)}; default all")
    parser.add_argument("--out", type=Path, default=RESULTS, help="the results folders")
    arguments = parser.parse_args()
    for name in arguments.names:
        if name not in RUNS:
            parser.error(unknown_name("run", name, RUNS))
    finished = {}
    for name in arguments.names or RUNS:
        if (radar := RUNS[name].radar) and not radar.is_file():
            print(f"{name} is skipped and keeps its tables, as {radar} is absent. See SYNTHRAIN_DATA.")
            continue
        print(f"{name} ...", flush=True)
        start = time.monotonic()
        finished[name] = perform(RUNS[name], arguments.out / name)
        print(f"{name} took {duration(time.monotonic() - start)}.", flush=True)
        # After each study, so that a run that is stopped has written what it could.
        for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))):
            rewrite(page, finished)
        redraw(ROOT / "docs" / "gallery.md", name, finished[name])
    if 0 < len(finished.keys() & PAPERS) < len(PAPERS):
        print(f"The counts over all papers were not renewed. For that, name all of {' '.join(PAPERS)}.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
