"""Results as the terminal shows them."""

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table

from synthrain.report import verdict_words, wording
from synthrain.report.leaderboard import opens_with_ranking, overall_caption, overall_table
from synthrain.study.results.names import listed
from synthrain.study.results.results import Results
from synthrain.study.results.verdicts import NEGLIGIBLE

_MOST_TABLES = 4


def _console() -> Console:
    # Users' names are text, not markup.
    console = Console(markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = 250
    return console


def show_table(rows: pd.DataFrame) -> None:
    console = _console()
    table = Table(
        box=box.SIMPLE_HEAD if console.is_terminal else None,
        pad_edge=False,
        collapse_padding=console.is_terminal,
    )
    for name in rows.columns:
        table.add_column(str(name), overflow="fold")
    for row in rows.itertuples(index=False):
        table.add_row(*map(str, row))
    console.print(table)


def _show_scores(rows: pd.DataFrame) -> None:
    """Intervals are wide, so the columns that do not fit go into a further table."""
    first, *others = rows.columns
    widths = {name: max(*rows[name].str.len(), *map(len, name.split())) + 2 for name in rows.columns}
    room, parts = _console().width - widths[first], [[others[0]]]
    for name in others[1:]:
        if sum(widths[each] for each in (*parts[-1], name)) > room:
            parts.append([])
        parts[-1].append(name)
    for part in parts:
        show_table(rows[[first, *part]])


def show_results(results: Results) -> None:
    """The ranked table, the verdicts, what went wrong, the answer, and where the report is."""
    if len(likeness := wording.likeness_table(results)):
        print("How near the data come to the paper's")
        show_table(likeness)
    table = results.table()
    if "scenario" in table:
        if (count := table["scenario"].nunique()) > _MOST_TABLES:
            # The ranking and the verdicts below must not drown in tables.
            shown = results.shown[: 1 if results.claims or results.answers or results.overall else None]
            table = table[table["scenario"].isin([scenario.name for scenario in shown])]
            print(f"\nScores follow for {len(shown)} of {count} scenarios. summary.csv has them all.")
        for scenario, rows in table.groupby("scenario", sort=False):
            print(f"\n{results.scenario_words[scenario]}")
            _show_scores(rows.drop(columns="scenario").loc[:, (rows != "").any()])
    elif len(table):
        _show_scores(table)
    if opens_with_ranking(results):
        print(f"\n{overall_caption(results)}")
        show_table(overall_table(results))
    print()
    for number, finding in enumerate(results.claims, 1):
        print(f"{number}. [{verdict_words.badge(finding)}] {finding.question.text}")
        if finding.need or finding.verdict == NEGLIGIBLE or len(set(finding.settings.values())) > 1:
            print(f"  {wording.evidence(results, finding)}")
    for note in results.notes[len(results.gaps) :]:
        print(f"Note: {note}")
    for _, name, count, cause, call in wording.failures_table(results).head(5).itertuples(index=False):
        print(f"{name} failed on {count} replicates: {cause}\n  To see it again, in Python: {call}")
    if len(fallbacks := wording.fallbacks_table(results)):
        print(f"The report counts the fallbacks of {listed(fallbacks['estimator'].unique())}.")
    print("\n".join(wording.study_opening(results)))
    if results.folder:
        print(f"Report: {results.folder / 'report.html'}")
