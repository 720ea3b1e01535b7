"""Results as Python users get them: with figures, a plot, and exports."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

from synthrain.report import exports, wording
from synthrain.report.leaderboard import opens_with_ranking, overall_caption, overall_table
from synthrain.report.methods_paragraph import methods_paragraph
from synthrain.study.results import results as stored

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

    from synthrain.report.page import Picture

_SHOWN_FIGURES, _SHOWN_ROWS = 2, 40


class Results(stored.Results):
    """What a study found. In a notebook it shows its answer, its ranked table and its first figures.

    ``summary`` holds every score, as ``summary.csv`` does, and ``table()`` holds the headline ones.

    ``synthrain.run`` and ``synthrain.load`` make it. ``header`` holds the study's title and questions,
    ``manifest`` what was run, and ``folder`` where it is stored. ``windows`` reads the stored rows of a
    scenario, and ``resampling`` gives their standard errors, by default by the jackknife (Efron 1982).

    >>> import synthrain
    >>> study = {"truth": "lognormal", "gauges": {"count": 9}, "estimators": ["nearest", "idw"]}
    >>> results = synthrain.run(study | {"grid": {"nx": 8, "ny": 6}}, replicates=5, workers=0, quiet=True)
    >>> results.to_xarray()["rmse"].dims
    ('scenario', 'estimator', 'stratum', 'statistic')
    """

    def plot(
        self,
        metric: str = "rmse",
        *,
        x: str | None = None,
        stratum: str = "all",
        estimator: str | Sequence[str] = "*",
        where: Mapping[str, Any] | None = None,
        baseline: str | None = None,
        log: bool = False,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw one metric with its 95 % intervals, on ``ax`` or in a new figure, and return the axes.

        For example, ``results.plot("bias", stratum="truth *", where={"gauges.count": 80})``.

        ``x`` is a swept key, ``"scenario"``, ``"stratum"`` or ``"estimator"``; by default whichever varies.
        ``stratum`` and ``estimator`` choose rows of the summary, and may hold the wildcard ``*``.
        ``where`` chooses scenarios by their ``case`` or by the values of swept keys.
        ``baseline`` is that of a paired metric such as ``rmse_reduction``; by default the first.
        ``log`` draws the metric on a logarithmic axis.
        """
        from synthrain.report.score_plot import plot_scores
        from synthrain.study.definition.questions import Plot

        rows: dict[str, Any] = {"stratum": stratum, "estimator": estimator, "where": where or {}}
        return plot_scores(self, Plot(metric=metric, baseline=baseline, log=log, **rows), x, ax)

    def figures(self) -> "list[Picture]":
        """All figures of the report. Each shows in a notebook, and has a ``caption`` and a ``figure()``."""
        from synthrain.report.study_page import study_pictures

        return list(study_pictures(self))

    def to_xarray(self) -> "xr.Dataset":
        """A variable for each metric, in its own unit, over scenario, estimator, stratum and statistic.

        The statistics are ``value``, ``mcse`` (its standard error), and ``lower`` and ``upper`` (its 95 %
        interval). A paired metric also has the dimension ``baseline``. Each swept key is a coordinate along
        ``scenario``. NaN marks a score that was not taken.
        """
        return exports.to_xarray(self)

    def to_latex(self, *, intervals: bool = True) -> str:
        """``table()`` as a ``tabular`` for the package booktabs."""
        return exports.to_latex(exports.table_in_words(self, intervals=intervals), intervals=intervals)

    def methods_paragraph(self) -> str:
        """What this run did, written for a paper, and then its references."""
        text, references = methods_paragraph(self.manifest)
        return "\n\n".join([text, *references])

    def _repr_html_(self) -> str:
        table = exports.table_in_words(self)
        tables = {overall_caption(self): overall_table(self)} if opens_with_ranking(self) else {}
        tables["Scores, with their 95 % intervals."] = table if len(table) else self.summary
        pictures = self.figures()
        more = f"<p><code>figures()</code> has all {len(pictures)} figures.</p>"
        return "\n".join(
            [
                # Jupyter would set the text between two dollar signs as a formula.
                '<div class="tex2jax_ignore mathjax_ignore">',
                f"<h4>{escape(self.title)}</h4>",
                *(f"<p>{escape(sentence)}</p>" for sentence in wording.study_opening(self)),
                *(
                    f"<p>{escape(caption)}</p>{rows.to_html(index=False, max_rows=_SHOWN_ROWS)}"
                    for caption, rows in tables.items()
                ),
                *(picture._repr_html_() for picture in pictures[:_SHOWN_FIGURES]),
                more * (len(pictures) > _SHOWN_FIGURES),
                "</div>",
            ]
        )
