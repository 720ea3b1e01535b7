"""Writes the results of the runs between the marks of a page.

In ``<!-- findings: RUN; KIND; ARGUMENT; ... -->`` ... ``<!-- end -->``, the kinds are:

- ``length``: the number of replicates.
- ``claims``: a table of the claims with their verdicts.
- ``tally``: the count of the verdicts, in a sentence.
- ``table; TEXT; KEY=VALUE; ...; columns=KEY``: those figures of the answer that starts with this text.
- ``figure; TEXT; KEY=VALUE; ...``: one such figure, within a sentence.

With ``papers`` for the run, ``verdicts`` is a table of all five papers, and ``tally`` counts them together.
"""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path

import pandas as pd

from findings.runs import PAPERS
from synthrain import Results
from synthrain.report import verdict_words, wording
from synthrain.storage import write_atomically
from synthrain.study.results.figures import Figure
from synthrain.study.results.names import capitalized, key_words, level_words, roughly
from synthrain.study.results.verdicts import DEPENDS, FAILS, HOLDS, NEGLIGIBLE, UNDECIDED, Finding

MARK = re.compile(r"(<!-- findings: (.*?) -->)(.*?)(<!-- end -->)", re.DOTALL)


def marks(text: str) -> Iterator[tuple[list[str], str]]:
    """The words of each mark, and what stands in it."""
    return ((match[2].split("; "), match[3]) for match in MARK.finditer(text))


def rewrite(page: Path, finished: Mapping[str, Results]) -> None:
    """Fill in the marks of the finished runs, and leave the others as they are."""

    def filled(match: re.Match[str]) -> str:
        run, kind, *arguments = match[2].split("; ")
        if run in finished:
            return match[1] + _of_run(finished[run], kind, arguments) + match[4]
        if run == "papers" and all(name in finished for name in PAPERS):
            return match[1] + _of_papers(finished, kind) + match[4]
        return match[0]

    before = page.read_text(encoding="utf-8")
    if (after := MARK.sub(filled, before)) != before:
        write_atomically(page, after)


def _of_run(results: Results, kind: str, arguments: list[str]) -> str:
    if kind == "length":
        return verdict_words.replicate_span(results)
    if kind == "tally":
        return verdict_words.claims_sentence(results.claims)
    if kind == "claims":
        return _markdown(pd.DataFrame([_claim_row(results, finding) for finding in results.claims]))
    text, *pairs = arguments
    (finding,) = (
        each for each in (*results.answers, *results.likeness) if each.question.text.startswith(text)
    )
    wanted = dict(pair.split("=") for pair in pairs)
    columns = wanted.pop("columns", None)
    figures = [
        figure
        for figure in finding.figures
        if all(str(figure.labels.get(key)) in levels.split(",") for key, levels in wanted.items())
    ]
    if kind == "figure":
        (figure,) = figures
        return wording.figure_text(results, finding.question, figure)
    return _markdown(_figures_table(results, finding, figures, columns))


def _of_papers(finished: Mapping[str, Results], kind: str) -> str:
    if kind == "tally":
        return verdict_words.claims_sentence([claim for name in PAPERS for claim in finished[name].claims])
    rows = []
    for name in PAPERS:
        count = Counter(claim.verdict for claim in finished[name].claims)
        verdicts = {capitalized(each): count[each] for each in (HOLDS, FAILS, DEPENDS, NEGLIGIBLE, UNDECIDED)}
        rows.append(
            {"Study": f"`{name}`", "Replicates": verdict_words.replicate_span(finished[name])} | verdicts
        )
    return _markdown(pd.DataFrame(rows))


def _claim_row(results: Results, finding: Finding) -> dict[str, str]:
    sentences = []
    # With more settings, the sentence would only repeat the counts of the verdict.
    if finding.verdict == DEPENDS and len(finding.settings) <= verdict_words.MOST_SETTINGS:
        sentences.append(verdict_words.tally(finding))
    if finding.figures:
        start = "At worst it is" if len(finding.figures) > 1 else "The figure is"
        sentences.append(f"{start} {wording.least_favorable(results, finding)}.")
    # Times depend on the machine, so the manual leaves them out.
    if finding.need and finding.need.replicates:
        sentences.append(f"About {roughly(finding.need.replicates)} replicates should settle it.")
    else:
        sentences.append(verdict_words.outlook(results, finding.need))
    return {
        "Claim": finding.question.text,
        "Verdict": verdict_words.badge(finding),
        "Evidence": " ".join(filter(None, sentences)),
    }


def _figures_table(
    results: Results, finding: Finding, figures: list[Figure], columns: str | None
) -> pd.DataFrame:
    keys = [key for key in wording.varying_keys(figures) if key != columns]
    rows: dict[tuple[str, ...], dict[str, str]] = {}
    for figure in figures:
        labels = {capitalized(key_words(key)): _level(figure, key, is_heading=False) for key in keys}
        heading = _level(figure, columns, is_heading=True) if columns else "Value"
        row = rows.setdefault(tuple(labels.values()), labels)
        row[heading] = wording.figure_text(results, finding.question, figure)
    return pd.DataFrame(rows.values()).fillna("")


def _level(figure: Figure, key: str, *, is_heading: bool) -> str:
    level = figure.labels.get(key, "")
    if key in ("estimator", "case"):
        return f"`{level}`"
    return level_words(key, level) if is_heading or key == "stratum" else str(level)


def _markdown(table: pd.DataFrame) -> str:
    lines = [table.columns, ["---"] * len(table.columns), *table.itertuples(index=False)]
    return "\n\n" + "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines) + "\n"
