"""What a column's heading says that it holds: a part of the time, power, or something else."""

from __future__ import annotations

import re

from mgcompile.case.cells import keyword
from mgcompile.case.headings import column_key

POWER, IRRADIANCE = "power", "an irradiance"
SECONDS_IN = {"s": 1, "sec": 1, "seconds": 1, "min": 60, "minutes": 60, "h": 3600, "hr": 3600, "hours": 3600}

_CALENDAR = {
    "year": "year yr jahr annee année año ano anno jaar",
    "month": "month mo mon monat mois mes mês mese maand",
    "day": "day dy tag jour dia día giorno dag day_month day_year doy",
    "hour": "hour hr h hours hour_day hour_year he hb stunde heure hora ora uur godzina timme",
    "minute": "minute minutes min minuto",
    "counter": "time timestamp time_stamp step timestep time_step index interval intervall intervalo period "
    "periode période periodo slot sp half_hour quarter_hour viertelstunde t ts seconds date datetime "
    "date_time datum fecha zeit uhrzeit zeitstempel time_day epoch unix unixtime unix_time interval_time",
    "other": "week weekday day_week dow season dst",
}
_PART = {heading: part for part, headings in _CALENDAR.items() for heading in headings.split()}
_QUALIFIER = re.compile(
    r"start|end|ending|begin|beginning|from|to|local|utc|gmt|lst|of|the|in|no|nr|num|number|id|ms|\d+"
    r"|delivery|trading|settlement|opr|operating|elapsed"
)
# What PVWatts, as a table or as JSON, SAM, and DOE's reference buildings call the series to read.
USUAL = re.compile(
    r"ac_system_output(_k?w)*|outputs_ac|system_power_generated.*|electricity_facility(?!.*monthly).*"
)
_UNIT = re.compile(r"(?<![a-z])([kmg]wh?|wh|w(?![a-z0-9]|.[a-z]))(?![a-z])")
_POWER = re.compile(
    r"\b(?:usage|consum\w*|load|demand|power|energ\w+|output|generation|production|electricity|import|export"
    r"|\w*verbrauch|\w*leistung|\w*bezug|verbruik|consommation|puissance|potencia)\b"
)
# These are no power even beside a unit of power, as in `ct/kWh` and `W/m2`.
_NEVER_POWER = {
    "money": r"[$€£¥₹¢]|\b(?:costs?|prices?|\w*preis|\w*kosten|prix|co[uû]t|precio|coste|importe"
    r"|prezzo|prijs|lb?mp|rrp|usd|eur|gbp|aud|chf|cents?|pence|ct)\b",
    "an emission": r"\b(?:k?g?co2\w*|carbon|emissions?)\b",
    IRRADIANCE: r"wh? (?:/ )?m ?\^?-?2|\b(?:\w*irradia\w+|radiation|\w*strahlung|insolation|ghi|dni|dhi)\b"
    r"|\bpoa\b|^g[bdr]? \( [ihn] \)",
    "reactive power": r"\b(?:[km]varh?|varh|reactive|blind\w+|réactive|reactiva)\b",
    "a power factor": r"\b(?:power ?factor|pf|cos ?phi|leistungsfaktor)\b",
}
_NOT_POWER = {
    "a temperature": r"°|\b(?:\w*temp[cf]?|\w*temp[eé]rat\w+|oat|t2m|t ?amb|t ?cell|t ?dry|dry ?bulb"
    r"|dew ?point|deg ?[cf]?|degrees?|celsius|fahrenheit|ambient)\b|^(?:outside|outdoor)$|\( [cfk] \)",
    "a voltage": r"\b(?:volt\w*|\w*spannung|tensi[oó]ne?|kv|vrms)\b|\( v \)",
    "a current": r"\b(?:amps?|amp[eè]res?|stromstärke)\b|\( a \)|\bcurrent(?: \w\d?)?$",
    "a frequency": r"\b(?:frequen\w+|hz)\b",
    "weather": r"\bm / s\b|\b(?:\w*speed|\w*geschwindigkeit|mph|ws\d+m|wd\d+m|direction|humidity|rh|pressure"
    r"|hpa|mbar|albedo|precip\w+|rain\w*|snow\w*|cloud\w*|zenith|azimuth|h sun)\b",
    "a volume": r"\b(?:therms?|ccf|m3|gallons?|lit(?:re|er)s?)\b",
    "money": r"\b(?:tariff?|bill|charges)\b",
    "a label": r"\b(?:id|status|quality|flags?|code|serial|account|nmi|mpan|mprn|duration)\b"
    r"|\b(?:lat|long)itude\b|^int$|\b(?:number|no|nr)$",
}


def part_of(heading: str) -> str | None:
    """The part of the time that a column of numbers under this heading gives, if any."""
    if re.fullmatch(r"\w+(?:\.\w+)+", heading):  # a path in JSON
        heading = heading.rpartition(".")[2]
    found = column_key(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", heading)).split("_")
    kept = [word for word in found if not _QUALIFIER.fullmatch(word)]
    if not kept:
        of_time = {"start", "end", "from", "to", "utc"} & set(found) and not any(map(str.isdigit, found))
        return "counter" if of_time else None
    if len(kept) > 1 and kept[-1] in SECONDS_IN and "_".join(kept) not in _PART:
        kept.pop()
    return _PART.get("_".join(kept))


def unit_in(heading: str) -> str:
    """The unit of power or energy that a heading names, in lower case, or an empty string."""
    found = _UNIT.search(keyword(heading))
    return found[1] if found else ""


def nature(heading: str) -> str:
    """`POWER` for power or energy, a few words for what is evidently neither, and otherwise empty."""
    spaced = keyword(re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", heading[:200]))
    text = " ".join(re.findall(r"[^\W_]+|[()/°$€£¥₹¢]", spaced.replace("[", "(").replace("]", ")")))
    for what, pattern in _NEVER_POWER.items():
        if re.search(pattern, text):
            return what
    if unit_in(heading):
        return POWER
    for what, pattern in _NOT_POWER.items():
        if re.search(pattern, text):
            return what
    return POWER if _POWER.search(text) else ""


def may_be_power(heading: str) -> bool:
    return nature(heading) in (POWER, "")
