"""The figures of a run's answers, as they stand in a sentence or in a table."""

from dataclasses import dataclass

import pandas as pd

from synthrain import Results
from synthrain.report import wording
from synthrain.study.results.figures import Figure
from synthrain.study.results.names import capitalized, key_words, level_words
from synthrain.study.results.verdicts import Finding


@dataclass(frozen=True)
class Part:
    """Some figures of one answer."""

    text: str
    """How the answer starts."""
    levels: dict[str, list[str]]
    columns: str | None
    heading: str

    @classmethod
    def of(cls, arguments: list[str]) -> "Part":
        """From ``TEXT; KEY=VALUE or VALUE; ...``, with ``columns=KEY`` or ``heading=WORDS`` for a table."""
        text, *pairs = arguments
        options = dict(pair.split("=", 1) for pair in pairs)
        columns, heading = options.pop("columns", None), options.pop("heading", "")
        return cls(text, {key: levels.split(" or ") for key, levels in options.items()}, columns, heading)

    def figures(self, results: Results) -> list[tuple[Figure, str]]:
        """Each with its number in words."""
        finding = self._finding(results)
        chosen = [
            (figure, wording.figure_text(results, finding.question, figure))
            for figure in finding.figures
            if all(str(figure.labels.get(key)) in levels for key, levels in self.levels.items())
        ]
        if not chosen:
            raise ValueError(f"no figure of the answer '{self.text}' has {self.levels}. Correct its mark.")
        return chosen

    def _finding(self, results: Results) -> Finding:
        found = [
            each for each in (*results.answers, *results.likeness) if each.question.text.startswith(self.text)
        ]
        if len(found) != 1:
            raise ValueError(f"{len(found)} answers start with '{self.text}'. Correct its mark.")
        return found[0]


def figure(results: Results, part: Part) -> str:
    chosen = part.figures(results)
    if len(chosen) > 1:
        raise ValueError(f"{len(chosen)} figures of '{part.text}' have {part.levels}. Narrow its mark.")
    return chosen[0][1]


def table(results: Results, parts: list[Part]) -> pd.DataFrame:
    """The parts side by side. The keys that vary within them name the rows."""
    chosen = [(part, part.figures(results)) for part in parts]
    keys = dict.fromkeys(key for part, figures in chosen for key in _varying(figures) if key != part.columns)
    rows: dict[tuple[str, ...], dict[str, str]] = {}
    for part, figures in chosen:
        for each, text in figures:
            labels = {_heading(key): _level(each, key, is_heading=False) for key in keys}
            level = _level(each, part.columns, is_heading=True) if part.columns else ""
            heading = ", ".join(filter(None, [part.heading, level])) or "Value"
            row = rows.setdefault(tuple(labels.values()), labels)
            if heading in row:
                raise ValueError(
                    f"two figures fall into one cell under '{heading}'. Give each answer a heading."
                )
            row[heading] = text
    return pd.DataFrame(rows.values()).fillna("")


def _varying(figures: list[tuple[Figure, str]]) -> list[str]:
    """A key that only one case sweeps, and that has one value here, says no more than the case does."""
    levels = pd.DataFrame([figure.labels for figure, _ in figures])
    return [key for key in levels if levels[key].nunique() > 1]


def _heading(key: str) -> str:
    return {"gauges": "Gauges", "stratum": "Scored over"}.get(key) or capitalized(key_words(key))


def _level(figure: Figure, key: str, *, is_heading: bool) -> str:
    level = figure.labels.get(key, "")
    if key in ("estimator", "case"):
        return f"`{level}`"
    return level_words(key, level) if is_heading or key == "stratum" else str(level)
