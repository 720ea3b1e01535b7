"""Verdicts in words: what is settled, why the rest is not, and what it would take."""

import math
from collections import Counter

import pandas as pd

from synthrain.study.definition.questions import Claim
from synthrain.study.results.figures import Figure
from synthrain.study.results.looks import UNFINISHED, Need, chances_in_words, seconds_for
from synthrain.study.results.names import duration, key_noun, level_words, listed, roughly
from synthrain.study.results.results import Results
from synthrain.study.results.verdicts import DEPENDS, FAILS, HOLDS, NEGLIGIBLE, UNDECIDED, Finding

MOST_SETTINGS = 4
# One storm in some hundreds can make most of a squared error, so a shorter run may not have met it.
_LONG_RUN = 1000
# For each verdict, the verb for one and for several.
_OF_CLAIMS = {
    HOLDS: ("holds", "hold"),
    FAILS: ("does not hold", "do not hold"),
    DEPENDS: ("depends on the set-up", "depend on the set-up"),
    NEGLIGIBLE: ("turns on a negligible difference", "turn on a negligible difference"),
    UNDECIDED: ("is undecided", "are undecided"),
}
_OF_FIGURES = {
    HOLDS: ("supports the claim", "support the claim"),
    FAILS: ("contradicts the claim", "contradict the claim"),
    NEGLIGIBLE: ("is too near the bound to matter", "are too near the bound to matter"),
    UNDECIDED: ("is still open", "are still open"),
}
_IN_SETTINGS = {HOLDS: "holds", FAILS: "fails", NEGLIGIBLE: "negligible", UNDECIDED: "open"}
RULES = (
    "A claim holds if the interval of every figure lies within its bounds, and does not hold if that of one "
    "figure lies outside them. A difference is negligible if its interval lies within the claim's tolerance "
    "of the bound. Where a paper leaves a setting open, a claim that holds for some of its values and not "
    "for others depends on it. The intervals that are shown are of 95 %. Those behind a verdict are widened "
    "wherever many figures, settings or looks at the results would give chance many tries."
)


def badge(finding: Finding) -> str:
    """The verdict before a claim, such as: does not hold; fails in 4 of 6 settings, open in 2."""
    count = Counter(finding.settings.values())
    if len(count) < 2:
        return finding.verdict
    first, *others = [
        f"{word} in {count[verdict]}" for verdict, word in _IN_SETTINGS.items() if count[verdict]
    ]
    tally = ", ".join([f"{first} of {count.total()} settings", *others])
    return tally if finding.verdict == UNDECIDED else f"{finding.verdict}; {tally}"


def claims_sentence(claims: list[Finding]) -> str:
    text = _counted([finding.verdict for finding in claims], "claim", _OF_CLAIMS)
    if unsettled := sum(each.verdict == FAILS and each.need is not None for each in claims):
        text += f" Of those that do not hold, {unsettled} may yet hold in a setting that is still open."
    partly = sum(each.verdict == UNDECIDED and HOLDS in each.settings.values() for each in claims)
    if partly == 1:
        text += " One undecided claim holds in some settings and fails in none."
    elif partly:
        text += f" Of the undecided, {partly} hold in some settings and fail in none."
    return text


def _counted(verdicts: list[str], noun: str, verbs: dict[str, tuple[str, str]]) -> str:
    """Such as: Of the 6 claims, 4 hold and 2 are undecided."""
    count, total = Counter(verdicts), len(verdicts)
    if len(count) == 1:
        subject = {1: f"The {noun}", 2: f"Both {noun}s"}.get(total, f"All {total} {noun}s")
        return f"{subject} {verbs[verdicts[0]][total > 1]}."
    parts = [f"{count[key]} {verb[count[key] > 1]}" for key, verb in verbs.items() if count[key]]
    return f"Of the {total} {noun}s, {listed(parts)}."


def tally(finding: Finding) -> str:
    """Where a claim holds and where it fails: by setting if these differ, and otherwise by figure."""
    count = Counter(finding.settings.values())
    if len(count) < 2:
        return _counted([figure.verdict for figure in finding.figures], "figure", _OF_FIGURES)
    sentences = []
    if finding.verdict == DEPENDS:
        sentences.append(
            f"The verdict depends on {listed(f'the {key_noun(k)}' for k in finding.deciding_keys)}."
        )
    if count.total() > MOST_SETTINGS:
        parts = [f"{verb[0]} in {count[verdict]}" for verdict, verb in _OF_CLAIMS.items() if count[verdict]]
        return " ".join([*sentences, f"Of the {count.total()} settings, the claim {listed(parts)}."])
    shared = set.intersection(*map(set, finding.settings))
    for verdict, (verb, _) in _OF_CLAIMS.items():
        own = [setting for setting, found in finding.settings.items() if found == verdict]
        places = ["for " + " with ".join(level_words(*p) for p in each if p not in shared) for each in own]
        if places:
            sentences.append(f"The claim {verb} {listed(places)}.")
    return " ".join(sentences)


def settings_table(finding: Finding) -> pd.DataFrame:
    """Verdicts that differ among too many settings for a sentence. The last key runs along the columns."""
    if len(finding.settings) <= MOST_SETTINGS or len(set(finding.settings.values())) < 2:
        return pd.DataFrame()
    rows: dict[str, dict[str, str]] = {}
    for setting, verdict in finding.settings.items():
        words = [level_words(*pair) for pair in setting]
        column = words.pop() if len(words) > 1 else "verdict"
        rows.setdefault(", ".join(words), {"setting": ", ".join(words)})[column] = verdict
    return pd.DataFrame(rows.values()).fillna("")


def why_open(results: Results, finding: Finding) -> str:
    """Why figures are open although their 95 % intervals are clear of the bound; empty if none is."""
    claim, figures = finding.question, finding.figures
    assert isinstance(claim, Claim)
    clear = [figure for figure in figures if figure.verdict == UNDECIDED and _is_clear(claim, figure)]
    if not clear:
        return ""
    subject = "Its 95 % interval is" if len(figures) == 1 else "The 95 % interval of one open figure is"
    if len(clear) > 1:
        subject = f"The 95 % intervals of {len(clear)} open figures are"
    if clear[0].is_spoilt:
        return f"{subject} clear of the bound, but failed replicates are left out of it."
    if clear[0].doubt:
        return f"{subject} clear of the bound, but {clear[0].doubt}."
    chances = chances_in_words({"figures": len(figures)}, results.manifest.looks)
    return f"{subject} clear of the bound, but with {chances} that may be chance."


def _is_clear(claim: Claim, figure: Figure) -> bool:
    low, high = figure.quantity.interval()
    bounds = [bound for bound in (claim.above, claim.below) if bound is not None]
    return figure.bounded and all(bound < low or high < bound for bound in bounds)


def outlook(results: Results, need: Need | None) -> str:
    """What it would take to settle a claim; empty if it is settled."""
    if need is None:
        return ""
    if need.obstacle == UNFINISHED:
        return f"It is not judged, as {UNFINISHED}."
    if not need.replicates:
        start = "This run cannot say what would" if need.scenarios else "A longer run would not"
        return f"{start} settle it, as {need.obstacle}."
    text = f"If the estimates stay as they are, about {roughly(need.replicates)} replicates would settle it"
    if math.isfinite(need.seconds):
        text += f", in {duration(need.seconds)} on one core"
    if need.replicates > (most := results.header.max_replicates):
        text += f"; max_replicates allows {most:,}"
    if any(scenario.is_real for scenario in need.scenarios):
        text += ". The record of real rain may prove too short before that"
    return f"{text}."


def replicate_span(results: Results) -> str:
    """Such as: 300 to 9,600."""
    counts = [scenario.replicates for scenario in results.manifest.scenarios]
    return " to ".join(dict.fromkeys(f"{count:,}" for count in (min(counts), max(counts))))


def length_of_run(results: Results) -> str:
    """Whether the run was long enough, and how to go on if it was not; empty if there is nothing to say."""
    if results.unfinished:
        return ""
    header, span = results.header, replicate_span(results)
    needs = [need for need in results.needs if need.scenarios]
    can_grow = any(each.replicates < header.max_replicates for need in needs for each in need.scenarios)
    what = "the open claims" if header.claims else "the winner"
    short = f"This is a short run, of {span} replicates."
    has_winners = results.rankings and all(each.leads and not each.tied for each in results.rankings)
    if header.until_decided and not results.needs and (header.claims or has_winners):
        return f"The run went on until it was decided, which took {span} replicates."
    if header.until_decided and not needs:
        return f"The run ended with {span} replicates, as more would settle nothing."
    if header.until_decided and can_grow:
        return f"The run stopped early, with {span} replicates. Run the same command again to go on."
    if needs and not can_grow:
        return f"The run reached max_replicates with {span} replicates. Raise that key to settle {what}."
    if needs:
        seconds = seconds_for(needs, header.max_replicates)
        time = f", which should take about {duration(seconds)} on one core" if math.isfinite(seconds) else ""
        text = f"{short} Add --until-decided to go on with {what}{time}."
        if any((need.replicates or math.inf) > header.max_replicates for need in needs):
            text += f" The {header.max_replicates:,} of max_replicates may not settle everything."
        return text
    if (header.claims or header.answers) and min(
        s.replicates for s in results.manifest.scenarios
    ) < _LONG_RUN:
        return f"{short} Raise --replicates before you quote its figures."
    return ""
