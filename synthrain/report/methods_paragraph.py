"""What a run did, as a paragraph for the methods section of a paper. It is read from the manifest alone."""

from collections.abc import Callable, Iterator
from functools import partial

from synthrain.report import network_phrases, phrases
from synthrain.report.phrases import CITED, Table, cited, described, given, marked, merged
from synthrain.report.references import REFERENCES, bibliography
from synthrain.study.results.manifest import Manifest, StoredScenario
from synthrain.study.results.names import METHOD_NAMES, listed, number


def is_replay(manifest: Manifest) -> bool:
    return all(scenario.is_real for scenario in manifest.scenarios)


def methods_paragraph(manifest: Manifest) -> tuple[str, list[str]]:
    """The paragraph, and the references that it cites."""
    pieces = " ".join(filter(None, _sentences(manifest))).split(CITED)
    keys = [key for piece in pieces[1::2] for key in piece.split()]
    pieces[1::2] = ["; ".join(REFERENCES[key].citation for key in piece.split()) for piece in pieces[1::2]]
    return "".join(pieces), bibliography(keys)


def _sentences(manifest: Manifest) -> Iterator[str]:
    scenarios = manifest.scenarios
    tool = f"synthrain {manifest.versions.get('synthrain', '')}".rstrip()

    def say(start: str, phrase: Callable[[StoredScenario], str]) -> str:
        """A sentence with the alternatives of all scenarios; those that have no phrase are left out."""
        each = [phrase(scenario) for scenario in scenarios]
        if not (own := merged([*filter(None, each)])):
            return ""
        lead = start if all(each) else f"In some scenarios, {start[0].lower()}{start[1:]}"
        if len(own) == 1:
            return f"{lead} {own[0]}."
        numbered = [f"({index}) {text}" for index, text in enumerate(own, 1)]
        return f"{lead}, depending on the scenario, {'; '.join(numbered[:-1])}; or {numbered[-1]}."

    if "truth" not in scenarios[0].resolved:
        yield f"We used {tool} to score rainfall estimators at real gauges that were withheld from them."
        yield _estimators(scenarios)
        for kind in ("networks", "covariates"):
            if given := scenarios[0].resolved.get(f"given_{kind}"):
                yield f"Those that use other sources also had these {kind}: {given}."
        yield (
            "Errors were pooled into the root mean square error (RMSE) and other scores. Their 95 % "
            f"intervals come from a bootstrap ({cited('efron-1982')}) of whole blocks of the record."
        )
        return
    is_field = scenarios[0].experiment == "field"
    aim = "score rainfall estimators against" if is_field else "test estimators of the parameters of"
    counts = sorted({scenario.replicates for scenario in scenarios})
    count = " to ".join(dict.fromkeys(map(number, (counts[0], counts[-1]))))
    each = f" in each of {len(scenarios):,} scenarios" * (len(scenarios) > 1)
    unit = ("storm" if is_field else "record") + "s" * (count != "1")
    yield f"We used {tool} to {aim} known rain, on {count} {unit}{each} (random seed {manifest.seed})."
    if not is_field:
        yield say("A record held", lambda scenario: f"{marked(scenario.resolved['storms'])} storms")
    yield say("The true rain was", _truth)
    yield say("The ground was", network_phrases.ground)
    yield say(
        "Height left the mean rain as it was, and raised its logarithm by", network_phrases.effect_of_height
    )
    yield say("A further lasting factor on the rain", network_phrases.lasting_factor)
    yield say("The rain moved at", _motion)
    yield say("The true depth was the total over", _interval)
    yield say("The domain was", _domain)
    yield say("A simulated radar", _radar)
    yield say("The radar scanned", _scans)
    yield say("The radar was subject to", lambda scenario: _faults(scenario, "radar"))
    yield say("There were", _gauges)
    yield say("The gauges had", _gauge_error)
    yield say("The gauges were subject to", lambda scenario: _faults(scenario, "gauges"))
    for name in dict.fromkeys(name for each in scenarios for name in each.resolved.get("networks", {})):
        yield say(f"The network “{name}” held", partial(network_phrases.network, name=name))
        yield say("Its sensors had", partial(network_phrases.network_errors, name=name))
    yield _estimators(scenarios)
    if is_field:
        yield say("The estimators", network_phrases.elevation)
        yield say("The estimators", _training)
        yield say("Estimates were compared with", _scored)
        yield say("Stated distributions were judged by", _distributions)
        yield say("Patterns were compared by", _patterns)
    yield from _uncertainty(scenarios, "storms" if is_field else "records")
    if manifest.looks > 1:
        yield (
            "Replicates were doubled wherever the result was still open. The 5 % risk of a false verdict was "
            f"shared evenly among the {manifest.looks} looks at the results that the run could take."
        )


def _part(scenario: StoredScenario, key: str) -> tuple[Table, Table]:
    """All settings of a part, and those that are not its defaults."""
    return given(scenario.resolved, key) or {}, given(scenario.settings, key) or {}


def _truth(scenario: StoredScenario) -> str:
    table, changed = _part(scenario, "truth")
    templates = phrases.TRUTHS
    if scenario.resolved.get("generator") == "line":
        templates = {kind: text.replace("per km²", "per km") for kind, text in templates.items()}
    summed = f", summed to {table['accumulate']}" if scenario.is_real and given(table, "accumulate") else ""
    templates = templates | {"replay": templates["replay"].replace("{files}", "{files}" + summed)}
    told = ["motion", *("accumulate", "cell_km") * scenario.is_real]
    if network_phrases.terrain_with_heights(table):
        told.append("terrain")
    return described(templates, table, changed, tuple(told))


def _motion(scenario: StoredScenario) -> str:
    truth = _part(scenario, "truth")[0]
    if truth["kind"] not in phrases.TRUTHS or not (motion := given(truth, "motion")):
        return ""
    text = f"{marked(motion['speed_kmh'])} km/h toward {marked(motion['direction_deg'])} degrees from east"
    for key, words in (("lifetime_min", "a lifetime"), ("cell_lifetime_min", "a cell lifetime")):
        text += f", with {words} of {marked(motion[key])} min" if given(motion, key) else ""
    return text


def _interval(scenario: StoredScenario) -> str:
    if not (time := given(scenario.resolved, "time")):
        return ""
    # Replayed files may have a longer step than was asked for.
    step = f", in steps of {marked(time['step_min'])} min" * (not scenario.is_real)
    return f"{marked(time['interval_min'])} min{step}"


def _domain(scenario: StoredScenario) -> str:
    grid, generator = scenario.resolved["grid"], scenario.resolved.get("generator")
    cell_km = given(grid, "cell_km")
    if scenario.is_real:
        return "that of the radar files, in " + (
            f"cells of {marked(cell_km)} km" if cell_km else "their own cells"
        )
    if generator == "point":
        return "a single point"
    size = (
        f"a line of {marked(grid['nx'])}" if generator == "line" else marked(f"{grid['nx']} × {grid['ny']}")
    )
    return f"{size} cells of {marked(cell_km or 1)} km"


def _radar(scenario: StoredScenario) -> str:
    table, changed = _part(scenario, "radar")
    if not table:
        return ""
    if table["kind"] not in phrases.RADARS:
        return f"was {described({}, table, changed)}"
    templates, told = phrases.RADARS, ("faults", "scan_min", "accumulation", "advect_sums_min")
    if table["kind"] == "multiplicative" and table["log_variance"] == 0:
        templates = {"multiplicative": "read the true rain with a bias factor of {bias} and no noise"}
    return described(templates, table, changed, (*told, "log_variance"))


def _scans(scenario: StoredScenario) -> str:
    radar = _part(scenario, "radar")[0]
    if radar.get("kind") not in phrases.RADARS or not given(radar, "scan_min"):
        return ""
    how = "summed where they were seen"
    if radar["accumulation"] == "advected":
        how = f"summed along their estimated motion ({cited('anagnostou-krajewski-1999')})"
        if minutes := given(radar, "advect_sums_min"):
            how = f"first added to sums of {marked(minutes)} min and then {how}"
    return f"every {marked(radar['scan_min'])} min, and its scans were {how}"


def _faults(scenario: StoredScenario, sensor: str) -> str:
    table = _part(scenario, sensor)[0]
    is_ours = table.get("kind") in phrases.RADARS | phrases.NETWORKS
    return phrases.faults(table["faults"]) if is_ours else ""


def _gauges(scenario: StoredScenario) -> str:
    table, changed = _part(scenario, "gauges")
    if table["kind"] not in phrases.NETWORKS:
        return f"gauges {described({}, table, changed)}"
    if (generator := scenario.resolved.get("generator")) == "point":
        return "readings of one gauge"
    return network_phrases.placed(table, changed, "gauges", on_line=generator == "line")


def _gauge_error(scenario: StoredScenario) -> str:
    table, changed = _part(scenario, "gauges")
    if table["kind"] not in phrases.NETWORKS or table.get("count") == 0:
        return ""
    return network_phrases.error(table, changed)


def _estimators(scenarios: list[StoredScenario]) -> str:
    """Each key once, with the options that are not defaults."""
    versions: dict[tuple[str, str], list[str]] = {}
    for scenario in scenarios:
        for key, table in scenario.resolved["estimators"].items():
            changed = scenario.settings.get("estimators", {}).get(key, {})
            kind = table.get("kind") or table["method"]
            own = {name: value for name, value in changed.items() if (name, value) != ("method", kind)}
            versions.setdefault((key, kind), []).append(phrases.options(own))
    entries = []
    for (key, kind), settings in versions.items():
        chosen = " or ".join(text or "defaults" for text in merged(settings)) if any(settings) else ""
        source = cited(phrases.METHOD_SOURCES[kind]) if kind in phrases.METHOD_SOURCES else ""
        name = METHOD_NAMES.get(
            kind, "our own method" + f" {phrases.code_name(kind)}" * (not kind.endswith(key))
        )
        entries.append(f"{name} ({'; '.join(filter(None, [key, chosen, source]))})")
    text = f"The estimator{'s were' if len(entries) > 1 else ' was'} {listed(entries)}."
    if any(scenario.resolved.get("oracle") for scenario in scenarios):
        text += " The conditional mean under the true parameters (oracle) served as a bound."
    return text + " Settings that are not stated had their defaults." * bool(scenarios[0].settings)


def _training(scenario: StoredScenario) -> str:
    settings = scenario.resolved
    sets = [
        f"{what} from {marked(settings[key])} separate storms"
        for key, what in (("climatology", "their parameters"), ("record", "their bias factors"))
        if settings.get(key)
    ]
    if not sets:
        return "had no training set, so whatever they fit came from the storm at hand"
    if (refits := settings.get("refits", 1)) == 1:
        return f"learnt {listed(sets)}, once for all replicates"
    text = f"learnt {listed(sets)}, drawn anew for each of up to {marked(refits)} groups"
    if scenario.has_grown_fits:
        return f"{text} in every {marked(scenario.refit_block)} replicates"
    return f"{text} of replicates"


def _scored(scenario: StoredScenario) -> str:
    scores = scenario.resolved["scores"]
    text = (
        "the true cell means" if scores["support"] == "cell" else "the true point values at the cell centres"
    )
    if scores.get("stride", 1) > 1:
        text += f", taken every {marked(scores['stride'])} cells in x and y"
    where = {"rain": ", where it truly rained", "radar": ", where the radar showed rain"}
    text += where.get(scores.get("within"), "")
    others = [f"with means over squares of {listed(map(number, scores['areas_km2']))} km²"] * bool(
        scores["areas_km2"]
    )
    others += ["with means over regions"] * bool(given(scores, "regions"))
    others += ["with each storm's maximum"] * bool(given(scores, "extremes"))
    others += ["with each gauge, withheld in turn"] * scores["leave_one_out"]
    return f"{text}, and {listed(others)}" if others else text


def _distributions(scenario: StoredScenario) -> str:
    scores = scenario.resolved["scores"]
    if not (scores["distributions"] or scores.get("calibration")):
        return ""
    used = [f"the continuous ranked probability score ({cited('gneiting-raftery-2007')})"]
    used += [f"the Brier score ({cited('brier-1950')})"] * bool(scores["thresholds_mm"])
    if scores.get("calibration"):
        used += [
            "the coverage of their 90 % intervals",
            f"rank histograms ({cited('hamill-2001 czado-2009')})",
        ]
    return listed(used)


def _patterns(scenario: StoredScenario) -> str:
    scores = scenario.resolved["scores"]
    return f"the fractions skill score ({cited('roberts-lean-2008')})" * bool(scores.get("windows_km"))


def _uncertainty(scenarios: list[StoredScenario], units: str) -> Iterator[str]:
    groups = f"whole {units}"
    if any(scenario.groups for scenario in scenarios):
        groups += ", leaving out together those that share a training set or real rain"
    yield (
        f"Errors were pooled over the {units} into the root mean square error (RMSE) and other scores. "
        f"Their standard errors come from a jackknife ({cited('efron-1982')}) over {groups}. The 95 % "
        "intervals are Student's, lengthened toward the long tail of a skewed score"
        + ("; shares of records have Wilson's interval." if units == "records" else ".")
    )
    if any(len(scenario.resolved["estimators"]) > 1 for scenario in scenarios):
        text = f"All methods met the same {units}, so comparisons are paired."
        if len(scenarios) > 1:
            text += f" Tests of wins were corrected for the number of scenarios ({cited('holm-1979')})."
        yield text
