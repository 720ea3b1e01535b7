"""What a release promised still holds. The files under a version's folder are never made anew."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.release import studies
from tests.release.interface import interface

RELEASES = {path.name: path for path in sorted(Path(__file__).parent.glob("[0-9]*"))}
NUMBERS = {version: pd.read_csv(folder / "numbers.csv") for version, folder in RELEASES.items()}
# What the upgrade page gives for getting back a result that has been corrected.
AS_RELEASED = {
    ("0.1.0", "climatology"): {"refits": 1},
    ("0.2.0", "members"): {"estimators.blend.trust": {"radar": 1}},
}


@pytest.mark.parametrize("version", RELEASES)
def test_every_released_name_argument_key_and_flag_still_exists(version):
    released = set((RELEASES[version] / "interface.txt").read_text(encoding="utf-8").splitlines())
    assert sorted(released - interface()) == []


@pytest.mark.parametrize("version", RELEASES)
def test_every_released_study_still_runs_by_name(version, capsys):
    from synthrain.cli.catalog import list_all

    list_all("studies")
    assert set((RELEASES[version] / "studies.txt").read_text().split()) <= set(
        capsys.readouterr().out.split()
    )


@pytest.mark.parametrize(
    ("version", "name"),
    [(version, name) for version, rows in NUMBERS.items() for name in rows["study"].unique()],
)
def test_seeded_studies_give_the_released_numbers(version, name):
    released = NUMBERS[version].query("study == @name")
    both = released.merge(
        studies.numbers(name, AS_RELEASED.get((version, name))),
        "left",
        studies.KEYS,
        suffixes=("_released", ""),
    )
    assert len(both) == len(released) > 0
    for column in ("value", "mcse"):
        # Fits stop at a tolerance, which other hardware or libraries may reach elsewhere.
        np.testing.assert_allclose(both[column], both[f"{column}_released"], rtol=1e-4, atol=1e-7)
