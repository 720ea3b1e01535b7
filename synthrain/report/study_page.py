"""The report of a study."""

import json
from collections.abc import Iterator

import pandas as pd

from synthrain.report import verdict_words, wording
from synthrain.report.exports import table_in_words
from synthrain.report.leaderboard import opens_with_ranking, overall_caption, overall_table
from synthrain.report.methods_paragraph import is_replay, methods_paragraph
from synthrain.report.page import LONG_TABLE, Block, Code, Items, Page, Picture, Section, Statement, Table
from synthrain.report.recovery import recovery_pictures, recovery_tables
from synthrain.report.study_figures import field_pictures, plotted
from synthrain.scores.digits import with_limits
from synthrain.study.results.names import key_words, listed
from synthrain.study.results.results import UNEVEN, Results
from synthrain.study.results.verdicts import Finding

_MOST_ROWS = 400


def study_page(results: Results, study_file: str = "") -> Page:
    likeness = wording.likeness_table(results)
    overall: list[Block] = (
        [Table(overall_table(results), overall_caption(results))] if results.overall else []
    )
    first, is_single = opens_with_ranking(results), len(results.manifest.scenarios) == 1
    scores = [*recovery_tables(results), *overall * (not first), *score_tables(results)]
    return Page(
        results.title + ", with real radar fields as the truth" * is_replay(results.manifest),
        wording.study_opening(results),
        [
            Section("Ranking across all scenarios", overall * first),
            Section("How near the data come to the paper's", [Table(likeness)] if len(likeness) else []),
            Section("Answers", [_statement(results, finding) for finding in results.answers]),
            Section("Claims", list(_claims(results))),
            Section("Scores", scores * is_single),
            setup_section(results),
            Section("Figures", list(study_pictures(results))),
            Section("Scores", scores * (not is_single)),
            Section("What drives the error", list(_drivers(results))),
            trouble_section(results),
            provenance_section(results, study_file),
        ],
    )


def setup_section(results: Results) -> Section:
    text, references = methods_paragraph(results.manifest)
    blocks: list[Block] = [text, Items(references, "References of this paragraph", folded=True)]
    if results.notes:
        blocks.append(Items(results.notes, "Notes on this run"))
    # The description was written beforehand, and knows nothing of --set or --truth.
    description = [*filter(None, results.header.description.split("\n\n"))]
    if description and is_replay(results.manifest):
        caption = "The study file's description, which may be of other rain than was replayed here"
        blocks.append(Items(description, caption, folded=True))
    elif description:
        blocks.append(Items(description, "The study file's description"))
    return Section("Set-up", blocks)


def study_pictures(results: Results, truth: str = "truth") -> Iterator[Picture]:
    """``truth`` names what the estimates were compared with."""
    yield from (picture for plot in results.header.plots for picture in plotted(results, plot))
    yield from field_pictures(results, truth)
    yield from recovery_pictures(results)


def trouble_section(results: Results, unit: str = "replicates", *, can_rebuild: bool = True) -> Section:
    return Section("Failures and fallbacks", list(_trouble(results, unit, can_rebuild)))


def provenance_section(results: Results, study_file: str = "") -> Section:
    return Section("To repeat this run", list(_provenance(results, study_file)))


def _claims(results: Results) -> Iterator[Block]:
    for finding in results.claims:
        yield _statement(results, finding)
        if len(settings := verdict_words.settings_table(finding)):
            yield Table(settings, "The verdict in each setting")
    if results.claims:
        yield verdict_words.RULES


def _statement(results: Results, finding: Finding) -> Statement:
    table = None
    if len(finding.figures) > bool(finding.verdict):
        rows = wording.figures_table(results, finding)
        table = Table(
            rows,
            "All figures" * bool(finding.verdict or len(rows) > LONG_TABLE),
            folded=bool(finding.verdict),
        )
    return Statement(
        finding.question.text, verdict_words.badge(finding), wording.evidence(results, finding), table
    )


def score_tables(results: Results, unit: str = "replicates") -> Iterator[Block]:
    """``unit`` names what was resampled."""
    span = verdict_words.replicate_span(results)
    if len(table := table_in_words(results)):
        caption = f"The best method comes first. Brackets hold 95 % intervals, from {span} {unit}."
        if len(table) > LONG_TABLE and "scenario" in table:
            shown = table[table["scenario"].isin([results.scenario_words[s.name] for s in results.shown])]
            yield Table(shown.head(LONG_TABLE), caption)
            caption = "All scenarios" if len(table) <= _MOST_ROWS else "The first scenarios"
        yield Table(table.head(_MOST_ROWS), caption)
    if results.picks:
        yield Table(
            wording.picks_table(results), "The method that validation against withheld gauges would choose"
        )
    if len(results.rankings) > 3:
        rows = [
            [results.scenario_words[each.scenario], each.sentence(unit)]
            for each in results.rankings[:_MOST_ROWS]
        ]
        yield Table(
            pd.DataFrame(rows, columns=["scenario", "outcome"]), "The winner of each scenario", folded=True
        )
    doubtful = results.summary[results.summary["note"] == UNEVEN]
    if headline := doubtful.query("stratum == 'all' and metric == 'rmse'")["estimator"].unique().tolist():
        yield (
            f"For {listed(map(results.methods.label, headline))}, a single one of the {unit} causes most of "
            "the uncertainty of an RMSE, so that interval may be too narrow. See the notes in summary.csv."
        )
    yield (
        "summary.csv holds every score with its standard error and interval. Its paired comparisons carry "
        "p-values corrected for their number by Holm's method. table.tex holds the ranked table for LaTeX."
    )


def _drivers(results: Results) -> Iterator[Block]:
    drivers = results.drivers[results.drivers["share"] > 0]
    if drivers.empty:
        return
    rows = drivers.assign(
        share=[f"{share:.0%}".replace("%", " %") for share in drivers["share"]],
        change=[with_limits(row.change, row.mcse, row.lower, row.upper) for row in drivers.itertuples()],
        estimator=drivers["estimator"].map(results.methods.label),
        factor=drivers["factor"].map(key_words),
    ).drop(columns=["mcse", "lower", "upper", *(["case"] * (drivers["case"].nunique() == 1))])
    rows = rows.rename(columns={"share": "share of the variation", "change": "change in RMSE (%)"})
    yield Table(
        rows,
        "A regression of log RMSE on the swept keys, and the largest effect of each, with its 95 % interval.",
    )


def _trouble(results: Results, unit: str, can_rebuild: bool) -> Iterator[Block]:
    failures, fallbacks = wording.failures_table(results), wording.fallbacks_table(results, unit)
    if len(failures):
        shown = failures if can_rebuild else failures.iloc[:, :-1]
        yield Table(shown, f"Failed {unit} are left out of that method's scores, and never drawn again.")
    else:
        yield "No estimate failed."
    if len(fallbacks):
        named = fallbacks.assign(estimator=fallbacks["estimator"].map(results.methods.label))
        yield Table(named.head(_MOST_ROWS), "Departures from the plain methods and sensors")
    else:
        yield "No method or sensor fell back on anything."


def _provenance(results: Results, study_file: str) -> Iterator[Block]:
    manifest = results.manifest
    yield (
        f"Seed {manifest.seed}. "
        + ", ".join(f"{name} {version}" for name, version in manifest.versions.items())
        + "."
    )
    if study_file:
        yield Code(study_file, "The study file")
    if manifest.inputs:
        yield Table(
            pd.DataFrame(manifest.inputs.items(), columns=["file", "SHA-256"]), "Input files", folded=True
        )
    for scenario in results.shown:
        if scenario.learnt:
            where = results.scenario_words[scenario.name]
            lines = (f"{name}: {json.dumps(learnt, default=str)}" for name, learnt in scenario.learnt.items())
            yield Code("\n\n".join(lines), f"What the estimators learnt in the first fit ({where})")
