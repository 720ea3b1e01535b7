"""A resumed folder never mixes replicates that mean different things."""

import shutil
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

import synthrain
from estimators import InputError
from estimators.methods import InverseDistance
from synthrain.sensors import MultiplicativeRadar
from tests.realdata.test_validation import score

FIXTURES = Path(__file__).parent / "fixtures"


def run(study, **options):
    return synthrain.run(study, **{"workers": 0, "report": False, "quiet": True} | options)


@pytest.fixture
def new_default(monkeypatch):
    """Changes a default, as a release might."""
    changed = []

    def change(cls, key, value):
        monkeypatch.setattr(cls.model_fields[key], "default", value)
        cls.model_rebuild(force=True)
        changed.append(cls)

    yield change
    monkeypatch.undo()
    for cls in changed:
        cls.model_rebuild(force=True)


@pytest.mark.parametrize(
    ("cls", "key", "new", "dotted"),
    [
        (InverseDistance, "power", 3.0, "estimators.idw.power"),
        (InverseDistance, "radius_km", 5.0, "estimators.idw.radius_km"),
        (MultiplicativeRadar, "bias", 0.5, "radar.bias"),
    ],
)
def test_a_changed_default_is_refused_until_it_is_set_as_it_was(
    small_study, tmp_path, numbers, new_default, cls, key, new, dotted
):
    study, old = small_study | {"estimators": ["idw", "radar"]}, cls.model_fields[key].default or "none"
    straight = numbers(run(study))
    run(study, replicates=4, out=tmp_path)
    new_default(cls, key, new)
    with pytest.raises(InputError, match=f"default of {dotted} was {old}, and is now {new}"):
        run(study, out=tmp_path)
    assert score(synthrain.load(tmp_path).summary, "idw", column="replicates") == 4
    resumed = run(study, out=tmp_path, changes={dotted: old})
    assert resumed.reused == {"idw": 4, "radar": 4}
    assert_frame_equal(numbers(resumed), straight)


def test_a_default_that_changed_while_the_method_was_left_out_is_noticed(small_study, tmp_path, new_default):
    run(small_study, estimators=["idw"], replicates=2, out=tmp_path)
    run(small_study, replicates=2, out=tmp_path)
    new_default(InverseDistance, "power", 3.0)
    with pytest.raises(InputError, match=r"default of estimators\.idw\.power"):
        run(small_study, estimators=["idw"], out=tmp_path)


def test_a_corrected_method_runs_its_replicates_again(small_study, tmp_path, monkeypatch, capsys):
    run(small_study, estimators=["idw"], out=tmp_path)
    monkeypatch.setattr(InverseDistance, "revision", property(lambda self: 1), raising=False)
    assert run(small_study, estimators=["idw"], out=tmp_path, quiet=False).reused == {
        "nearest": 10,
        "radar": 10,
    }
    said = capsys.readouterr().err
    assert "idw has been edited or corrected" in said
    assert "Reused 10 stored replicates of nearest, radar." in said


def test_one_method_can_be_done_again(small_study, tmp_path, capsys):
    (tmp_path / "mine.py").write_text(
        "from pathlib import Path\ndef flat(seen, targets):\n"
        "    return [float(Path(__file__).with_name('depth').read_text())] * len(targets)\n"
    )

    def mean_error(depth, **options):
        (tmp_path / "depth").write_text(depth)
        results = run(small_study, estimators=[f"{tmp_path}/mine.py:flat"], out=tmp_path / "out", **options)
        return score(results.summary, "flat", "bias")

    first = mean_error("1")
    assert mean_error("3", quiet=False) == first
    assert "add --redo flat" in capsys.readouterr().err
    assert mean_error("3", redo="flat") == pytest.approx(first + 2)
    assert mean_error("9") == pytest.approx(first + 2)
    with pytest.raises(InputError, match="Did you mean 'flat'"):
        mean_error("1", redo="flt")


def test_a_folder_of_format_1_is_resumed_without_repeating_its_work(tmp_path, numbers):
    folder = shutil.copytree(FIXTURES / "format-1" / "field", tmp_path / "results")
    study = shutil.copy(folder / "study.toml", tmp_path)
    stored = synthrain.load(folder)
    resumed = run(study, out=folder, changes={"refits": 1})
    assert set(resumed.reused.values()) == {12}
    assert_frame_equal(numbers(resumed), numbers(stored))


def test_a_folder_of_format_3_keeps_its_looks_and_its_grown_training_sets(tmp_path, numbers):
    folder = shutil.copytree(FIXTURES / "format-3" / "field", tmp_path / "results")
    stored = synthrain.load(folder)
    assert (stored.manifest.looks, stored.manifest.scenarios[0].refit_block) == (2, 4)
    resumed = run(shutil.copy(folder / "study.toml", tmp_path), out=folder)
    assert set(resumed.reused.values()) == {8}
    assert_frame_equal(numbers(resumed), numbers(stored))
