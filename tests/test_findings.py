"""The manual's figures are written by the runs, and belong to the studies as they are now."""

import re

import pytest
from matplotlib.image import imread

from findings import runs
from findings.gallery import redraw
from findings.pages import marks, parts, rewrite
from synthrain.scores.digits import with_limits
from synthrain.study.definition.bundled import bundled_studies
from synthrain.study.definition.study import Study
from synthrain.study.results.store import Store
from synthrain.study.tables import read_table
from tests.test_docs import PAGES

MARKS = [mark for page in PAGES for mark in marks(page.read_text(encoding="utf-8"))]
STUDY = """
replicates = 6
grid = { nx = 6, ny = 5 }
truth = { kind = "lognormal", subsamples = 1, lines = 20 }
radar = { bias = 3, log_variance = 0.001 }
gauges = { count = 5 }
estimators = ["radar", "nearest"]
scenarios = { few = {}, many = { gauges.count = 9 } }
answers = [{ text = "The error of each", metric = "rmse" }, { text = "The bias", metric = "bias" }]
plots = [{ title = "Bias by case", metric = "bias" }]
claims = [{ text = "It reads high.", metric = "multiplicative_bias", estimator = "radar", above = 1 }]
"""


@pytest.fixture
def study(tmp_path):
    (tmp_path / "mine.toml").write_text(STUDY)
    return str(tmp_path / "mine.toml")


def test_a_page_gets_the_figures_of_the_runs_that_finished(study, tmp_path):
    results = runs.perform(runs.Run(study), tmp_path / "out", workers=0, report=False)
    kinds = [
        "figure; The error; case=many; estimator=nearest",
        "table; The error; case=few or many; columns=case",
        "claims",
    ]
    other = "<!-- findings: other; length -->12<!-- end -->"
    page = tmp_path / "page.md"
    page.write_text(
        "".join(f"Text <!-- findings: mine; {kind} -->old<!-- end -->\n" for kind in kinds) + other
    )
    rewrite(page, {"mine": results})
    figure, table, claims, untouched = (text for _, text in marks(page.read_text(encoding="utf-8")))
    rows = results.summary.query("metric == 'rmse' and stratum == 'all' and estimator == 'nearest'")
    few, many = (with_limits(row.value, row.mcse, row.lower, row.upper, " mm") for row in rows.itertuples())
    assert (figure, untouched, results.manifest.seed) == (many, "12", runs.SEED)
    assert f"| `nearest` | {few} | {many} |" in table and "| It reads high. | holds |" in claims


def test_a_table_sets_answers_side_by_side_and_the_gallery_gets_its_picture(study, tmp_path):
    results = runs.perform(runs.Run(study), tmp_path / "out", workers=0, report=False)
    page = tmp_path / "page.md"
    mark = "table; The error; case=few; heading=RMSE;\n  and; The bias; columns=case; heading=Bias"
    page.write_text(f"<!-- findings: mine; {mark} --><!-- end -->\n![Bias by](gallery/mine.png)")
    rewrite(page, {"mine": results})
    rows = results.summary.query("stratum == 'all' and estimator == 'radar'").set_index(["metric", "case"])
    cells = [
        with_limits(*rows.loc[key, ["value", "mcse", "lower", "upper"]], " mm")
        for key in [("rmse", "few"), ("bias", "few"), ("bias", "many")]
    ]
    assert "| Estimator | RMSE | Bias, `few` | Bias, `many` |" in page.read_text(encoding="utf-8")
    assert f"| `radar` | {' | '.join(cells)} |" in page.read_text(encoding="utf-8")
    (tmp_path / "gallery").mkdir()
    redraw(page, "mine", results)
    assert imread(tmp_path / "gallery" / "mine.png").std() > 0.05
    page.write_text("<!-- findings: mine; table; The error; case=none --><!-- end -->")
    with pytest.raises(ValueError, match="no figure of the answer 'The error' has"):
        rewrite(page, {"mine": results})


def test_only_what_has_changed_is_run_again(study, tmp_path, numbers):
    def perform(folder="out", **changes):
        return runs.perform(runs.Run(study, changes), tmp_path / folder, workers=0, report=False)

    assert perform().reused == {}
    assert perform().reused == {"radar": 12, "nearest": 12}
    denser = {"scenarios.many.gauges.count": 20}
    assert (again := perform(**denser)).reused == {"radar": 6, "nearest": 6}
    assert numbers(again).equals(numbers(perform("fresh", **denser)))
    assert perform(**{"grid.nx": 7}).reused == {}


def test_rows_from_before_a_change_of_default_are_not_used(study, tmp_path):
    def perform(**changes):
        return runs.perform(runs.Run(study, changes), tmp_path / "out", workers=0, report=False)

    manifest = perform().manifest
    for scenario in manifest.scenarios:
        scenario.resolved["estimators"]["nearest"]["floor_mm"] = 5
    Store(tmp_path / "out").save_manifest(manifest)
    assert perform(**{"estimators.idw": {}}).reused == {}


def test_a_longer_first_look_gives_what_a_new_folder_would(study, tmp_path, numbers):
    # The bias is 3, so the claim stays open.
    claim = {"text": "", "metric": "multiplicative_bias", "estimator": "radar", "above": 3}
    changes = {"climatology": 2, "refits": 2, "estimators.ok": {}, "claims": [claim]}

    def perform(folder, first):
        run = runs._until_decided(study, 8, first, changes)
        return runs.perform(run, tmp_path / folder, workers=0, report=False)

    assert perform("out", 4).manifest.refit_blocks
    assert numbers(perform("out", 8)).equals(numbers(perform("fresh", 8)))


@pytest.mark.parametrize("name", runs.RUNS)
def test_the_manual_shows_each_run_with_the_claims_and_answers_of_today(name):
    run, own = runs.RUNS[name], [(words, text) for words, text in MARKS if words[0] == name]
    answers = [(key, value) for key, value in run.changes.items() if key == "answers"]
    header = Study.load(run.study, changes=answers).header
    assert own and all(text.strip() for _, text in own), "run: make findings"
    for (_, kind, *arguments), text in own:
        if kind == "claims":
            assert all(claim.text in text for claim in header.claims), "run: make findings"
        elif kind in ("figure", "table"):
            for part in parts(arguments):
                assert sum(answer.text.startswith(part.text) for answer in header.answers) == 1


def test_every_mark_names_a_run_and_no_study_has_the_seed_of_the_findings():
    assert {words[0] for words, _ in MARKS} == {*runs.RUNS, "papers"}
    assert all(read_table(path).get("seed") != runs.SEED for path in bundled_studies().values())


def test_no_mark_within_a_sentence_starts_a_line():
    # Markdown would end the paragraph there.
    starts_line = re.compile(r"^ *<!-- findings: [^>]*-->.", re.MULTILINE)
    assert [page.name for page in PAGES if starts_line.search(page.read_text(encoding="utf-8"))] == []
