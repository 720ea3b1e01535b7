"""What the usual names of columns mean."""

import re
from dataclasses import dataclass
from functools import lru_cache

from synthrain.files.text import fold
from synthrain.files.units import Units, known_units

_STATION = r"(stations?|gauges?|gages?|raingauge|sites?|stn|sta|stat|estacion|estacao|stazione|poste|sensor)"
_RAIN = (
    r"(rain(fall)?|precip(itations?|itacion|itacao|itazion[ei])?|prcp|prec|pcp|ppt|niederschlag|neerslag"
    r"|regen|nederbord|nedbor|pluie|lluvia|chuva|pioggia|opad|srazky|sade|hpcp|осадки|降水量)"
)
_AMOUNT = (
    r"(amount|amt|depth|sum|total|tot|height|value|obs|observed|gauge|acc|accum|accumulated|accumulation|hourly"
    r"|daily|monthly|liquid|rate|intensity|s?hoe?he|s?menge|s?summe|smangd|som|cumul|\d(h|hr|min|d)?)"
)
_ZONE = r"(utc|gmt|ut|z|local|lst|lokal|[cm]es?[tz]|[ecmp][sd]t|bst|jst|aest)"
_WHEN = r"(datetime|timestamp|time|date|datum|zeit)"

# Each role's patterns, best first, for the name in lower case without accents, units and punctuation.
_ROLES = {
    "id": (
        rf"{_STATION}(id|identifier|code|no|nr|num|number|nummer|numero|abbr\w*|ref\w*)|(id|code|num){_STATION}|klimatnummer",
        _STATION,
        r"id|code|codigo|codice|kennung|wmo(id)?|locationid|identifier",
        rf"{_STATION}?(name|namn|navn|naam|nom|nombre|nome)",
        r"location|place|ort|messstelle|label|\w+station(id|code|number)",
    ),
    "lon": (r"(station|site|gauge|geo|geogr|gps)?(lon|long|lng|longitud[eo]?|longitudine|lae?nge(ngrad)?)",),
    "lat": (r"(station|site|gauge|geo|geogr|gps)?(lat|latitud[eo]?|latitudine|breite(ngrad)?)",),
    "x": (r"(utm|coord|pos|rd|lambert)?(x|easting|east|rechtswert|ostwert)(utm|coord|coordinate|pos)?|utme",),
    "y": (
        r"(utm|coord|pos|rd|lambert)?(y|northing|north|hochwert|nordwert)(utm|coord|coordinate|pos)?|utmn",
    ),
    "end": (
        rf"{_WHEN}?(end|ende|ending|to|bis|until){_WHEN}?|(interval|period|hour)end(ing)?|messdatumende",
    ),
    "start": (rf"{_WHEN}?(start|begin|beginn|from|von){_WHEN}?|(interval|period)start|messdatumbeginn",),
    "date": (
        r"(obs?|observation|valid|mess|measurement|reading|local|utc)?(datetime|timestamp|date|datum)(iso)?",
        r"dateandtime|dates|fecha(hora)?|dataora|dato|zeitstempel|zeitpunkt|datum(uhr)?zeit|dateheure|yearmoda"
        r"|(yyyy|aaaa|jjjj)mm(dd|jj|tt)(hh(mm|mn)?)?|дата|日付",
    ),
    "time": (
        r"(obs|observation|valid|local|utc)?times?|(uhr)?zeit|tid|tijd|heure|hora|ora|hhmm|время|hourminute(rtm)?|hrmi?n",
    ),
    "year": (r"year(rtm)?|yyyy|yr|jahr|jaar|annee|ano|anno",),
    "month": (r"month|mon|mo|monat|maand|mois|mes|mese",),
    "day": (r"day|dd|dy|tag|dag|jour|dia|giorno",),
    "yday": (r"yday|doy|dayofyear|yearday|jday|julian(day)?|dayrtm",),
    "hour": (r"hour|hh|hr|stunde|uur",),
    "minute": (r"minute|min|mi|minuut",),
    "rain": (rf"{_AMOUNT}*{_RAIN}{_AMOUNT}*", r"(rr|pr|tp)(\d+(h|min)?)?"),
    "value": (r"values?|amount|depth|wert|messwert|valeur|valor|valore|obs|observed|p|r|z",),
    "period": (
        r"(accum\w*|measur\w*|obs\w*|time)?(period|interval|timestep)(length|over\w*|of\w*)?(min\w*|h|hours?|days?)?|daysofaccum\w*|dapr",
        r"(ob|obs)?(hour|day)(count|cnt)",
    ),
    "units": (r"units?|einheit|enhet|unite|unidad",),
    "zone": (r"(timezone|tz|zeitzone)(cd|code|name|id)?", r"(utc|gmt|tz)offset", r"(timezone|tz)abbr\w*"),
    "crs": (r"crs|epsg|srid",),
    "parameter": (r"parameter|variable|element|param|datatype|quantity",),
    "total": (r"(grand)?totals?|sum|summe|mean|average|avg|gesamt|mittel(wert)?",),
    "index": (r"(unnamed\d*)?|index|row|no|nr",),
    "other": (
        r"(air|max|min|mean)?(temp|temperature?|tmax|tmin|tavg|humidity|pressure|wind(speed|dir|direction)?)"
        r"|snow(depth|fall)?|elev(ation)?|alt(itude)?|height|battery|quality|qc|[mq]?flags?|comments?|notes?"
        r"|prcpattributes|remarks?|status|discharge|flow|(water)?level|evap(oration)?|radiation|radar"
        r"|rh|ws|wd|ta|tair|slp|temperatur|feuchte|luftdruck|dewpoint",
    ),
}
_BOUNDS = {
    "end": "end ending to until till stop bis ende tot til fin hasta",
    "start": "start starting begin beginning from von beginn van fran fra debut inicio desde",
}
TIME_ROLES = ("end", "start", "date", "time", "year", "month", "day", "yday", "hour", "minute")
PLACE_ROLES = ("lon", "lat", "x", "y")


@dataclass(frozen=True)
class Name:
    """A column's name, taken apart."""

    key: str
    role: str | None
    rank: int = 0
    """Among the columns of one role, the lowest rank is the likeliest."""
    units: Units | None = None
    zone: str | None = None


def squeeze(text: str) -> str:
    """The letters and digits of a name, by which two spellings are compared."""
    return re.sub(r"[\W_]+", "", fold(text))


@lru_cache(maxsize=4096)
def parse_name(text: str) -> Name:
    """The role, units and time zone that a name states.

    >>> name = parse_name("Rainfall_0.1mm")
    >>> name.role, str(name.units), parse_name("Tid (UTC+1)").zone, parse_name("Latitude_DecDeg").role
    ('rain', '0.1 mm', 'utc+1', 'lat')
    """
    if len(text) > 100:
        return Name(squeeze(text), None)
    bare, units = _split_units(text)
    words = fold(bare)
    zone = re.search(rf"(?<![a-z]){_ZONE}( ?[+-] ?\d\d?(:?\d\d)?)?(?![a-z])", fold(text))
    keys = [squeeze(words)]
    keys += [re.sub(r"(dec(imal)?)?(deg(rees?)?|dd|wgs84|grad)(north|east|[ne])?$", "", keys[0])]
    timed = squeeze(words.replace(zone[0], "")) if zone else re.sub(r"(utc|gmt)$", "", keys[0])
    for role, patterns in _ROLES.items():
        tried = keys if role in PLACE_ROLES else [keys[0], timed] if role in TIME_ROLES else keys[:1]
        for rank, pattern in enumerate(patterns):
            if any(re.fullmatch(pattern, key) for key in tried) and not (role == "index" and units):
                if role == "id" and units and units.mm < 1000:
                    return Name(keys[0], "rain", 0, units)
                return Name(keys[0], role, rank, units, zone[0] if zone and role in TIME_ROLES else None)
    if (alone := known_units(text)) and "mm" in fold(text):
        return Name(keys[0], "value", units=alone)
    return Name(keys[0], None, units=units)


def bound_in(title: str) -> str | None:
    """Whether a title has a word for the "start" or the "end" of an interval.

    >>> bound_in("valid_from"), bound_in("Till Datum Tid (UTC)"), bound_in("total")
    ('start', 'end', None)
    """
    words = set(re.findall("[a-z]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title))))
    return (
        parse_name(title).role
        if parse_name(title).role in _BOUNDS
        else next((bound for bound, known in _BOUNDS.items() if words & set(known.split())), None)
    )


def mentions_rain(text: str) -> bool:
    """Whether a name or a description speaks of rain."""
    words = fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text))
    return bool(re.search(rf"(?<![a-z]){_RAIN}{_AMOUNT}*(?![a-z])", words))


def units_in(text: str) -> Units | None:
    """The one unit of rain that a sentence names.

    >>> str(units_in("Hourly precipitation amount (in 0.1 mm) (-1 for <0.05 mm)"))
    '0.1 mm'
    """
    words = re.sub(r"[<>]=? ?[\d.,]+ ?\w+|(resolution|below|less than)\W+(of )?[\d.,]+ ?\w+", "", fold(text))
    words = re.sub(r"(yy|dd|hh)[-/.:]?mm|mm[-/.:]?(dd|yy)", "", words)
    words = re.sub(r"\b(tiende|zehntel)\b", "tenths", words)
    scale = r"(?:(?:0[.,]0*1|1/10+|tenths?|hundredths?)(?: of)?(?: an?)? ?)?"
    depth = r"(?:mm|millimet(?:er|re)s?|cm|inch(?:es)?|(?<=[(\[])in(?=[)\]/])|kg[ /]m-?2)"
    per = r"(?:(?: ?/ ?| per )\d* ?(?:h|hr|hour|min|minute|d|day|s)| (?:h|hr|s)-1)?"
    found = {known_units(match) for match in re.findall(rf"(?<![\w.,]){scale}{depth}{per}(?!\w)", words)}
    found.discard(None)
    # "mm" beside "0.1 mm" may be a unit and a resolution, or two spellings of tenths.
    return found.pop() if len(found) == 1 else None


def _split_units(text: str) -> tuple[str, Units | None]:
    inside = re.findall(r"[(\[]([^)\]]*)[)\]]?", text)
    bare = re.sub(r"[(\[][^)\]]*[)\]]?", " ", text).strip()
    for words in inside:
        if units := _any_units(words) or units_in(words):
            return bare, units
    for cut in re.finditer(r"[\s_/,-]+|\.(?!\d)|(?<=[a-z])(?=[A-Z])|(?<=[a-z]{4})(?=mm$)", bare):
        if cut.start() and (units := _any_units(bare[cut.end() :])):
            return re.sub(r"(?i)[\s_]in$", "", bare[: cut.start()]), units
    return bare, units_in(bare.replace("_", " ")) if mentions_rain(bare) else None


def _any_units(text: str) -> Units | None:
    words = re.sub(r"^in[ _](?=\w)(?!(h|hr|per)\b)", "", text.strip().lower())
    words = re.sub(r"^(mm|in(?=[_ ]))[_ ]?p?(h|hr|hour|d|day)$", r"\1/\2", words)
    words = re.sub(r"^0[_p]?1_?mm$|^mm[_ ]?(tenths|/ ?10)$", "0.1mm", words)
    if words == "km":
        return Units(1e6)
    # In "rain_24_mm" the number is a duration.
    return None if re.match(r"(?!1/10)[1-9]", words) else known_units(words)
