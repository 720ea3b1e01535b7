"""The paper studies, set against an earlier commit that runs the same files."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.measure import Row, Size

_STUDIES = ("krajewski-hudlow-1983", "seo-1998", "seo-1996", "kim-seo-cbpck")
_ROOT = Path(__file__).parents[1]
_LABELS = ["scenario", "estimator", "metric", "stratum", "baseline"]
_TOLERANCE = 1e-10
# After 0.2.0 their fit to nearly all wet or dry rain was corrected, which changes a few storms.
_CORRECTED = ("ock", "cbpck", "ock-mfb", "cbpck-mfb")
_CORRECTED_ON_EACH_FIELD = ("soe", "doe")

# A short run first compiles, so that the timed one pays only for loading.
_PROGRAM = """
import os, sys, time, synthrain
study, out, size = sys.argv[1:]
learns = "\\nclimatology" in open(study, encoding="utf-8").read()
short = {"replicates": 2, "changes": {"refits": 1, "climatology": 2} if learns else {}}
options = {"report": False, "quiet": True}
if size == "full":
    synthrain.run(study, workers=1, **short, **options)
start = time.perf_counter()
results = synthrain.run(study, workers=2, **options, **({} if size == "full" else short))
print(time.perf_counter() - start)
results.summary.to_pickle(out)
"""


def _run(checkout: Path, study: Path, size: Size) -> tuple[float, pd.DataFrame]:
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "summary.pickle"
        command = [sys.executable, "-c", _PROGRAM, str(study), str(out), "quick" if size.quick else "full"]
        environment = os.environ | {"PYTHONPATH": str(checkout)}
        done = subprocess.run(command, cwd=checkout, env=environment, check=True, stdout=subprocess.PIPE)
        summary = pd.read_pickle(out)
    return float(done.stdout), summary[summary["metric"] != "seconds"].set_index(_LABELS)[["value", "mcse"]]


def _agreement(ours: pd.DataFrame, theirs: pd.DataFrame) -> dict[str, Any]:
    """Every row of the earlier summary must be there, with its value and standard error."""
    same = np.isclose(ours.reindex(theirs.index), theirs, _TOLERANCE, _TOLERANCE, equal_nan=True).all(axis=1)
    labels = theirs.index.to_frame()
    may_differ = labels[["estimator", "baseline"]].isin(_CORRECTED).any(axis=1).to_numpy()
    on_each_field = labels["scenario"].str.startswith("each-field")
    may_differ = may_differ | (on_each_field & labels["estimator"].isin(_CORRECTED_ON_EACH_FIELD)).to_numpy()
    check = f"{same.sum():,} of {len(same):,} scores agree to {_TOLERANCE:.0e}"
    if not same.all():
        check += f"; the others are of {', '.join(labels['estimator'][~same].unique())}"
    return {"check": check, "agrees": bool((same | may_differ).all())}


def papers(size: Size) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", size.earlier], cwd=_ROOT, capture_output=True)
        if archive.returncode:
            sys.exit(
                f"papers needs a git clone that holds the commit {size.earlier}. Give one with --against."
            )
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        totals = np.zeros(2)
        for name in _STUDIES[: size.pick(len(_STUDIES), 1)]:
            study = Path(folder) / "studies" / f"{name}.toml"
            (theirs, old), (ours, new) = (_run(checkout, study, size) for checkout in (Path(folder), _ROOT))
            totals += ours, theirs
            against = f"commit {size.earlier}"
            yield Row(f"`{name}` on two workers, one run", ours, against, theirs, 2, **_agreement(new, old))
        yield Row("those studies together", totals[0], against, totals[1], 2)
