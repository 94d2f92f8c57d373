"""The node and edge attributes of GraphML, GML and node-link files, the Topology Zoo's first."""

from __future__ import annotations

import re
from collections.abc import Mapping
from decimal import Decimal

from topology.errors import InputError
from topology.formats import values
from topology.formats.limits import MAX_RATE_MBPS
from topology.formats.sketch import Edge, Site

_BITS_PER_SECOND = Decimal("1e-6")
_SPEED_KEYS = ("linkspeedraw", "capacity_mbps", "capacity", "bandwidth", "bw", "speed")
_OC1_MBPS = 51.84
_CARRIERS_MBPS = {
    "t1": 1.544,
    "ds1": 1.544,
    "e1": 2.048,
    "e3": 34.368,
    "t3": 44.736,
    "ds3": 44.736,
    "fe": 100.0,
    "fastethernet": 100.0,
}
_SPEED = re.compile(
    r"""(?<![a-z\d.,])(?:(?P<times>\d{1,3})\ ?[x*]\ ?)?(?:
        (?P<sonet>oc|stm)[-\ ]?(?P<level>\d{1,4})(?:x(?P<repeats>\d{1,2}))?
      | (?P<carrier>[te]-?[13]|ds-?[13]|fe|fast\ ?ethernet)\b
      | (?P<number>\d{1,6}(?:[.,]\d{1,3})?)[-\ ]?(?P<prefix>[kmgt])(?:b|e\b|ig|ega|\b)
      | (?P<gigabit>ge\b|gbe\b|gig-?e\b|gigabit)
    )""",
    re.VERBOSE,
)


def site(key: str, attributes: Mapping[str, object]) -> Site:
    given = _lowered(attributes)
    position = given.get("pos")
    x, y = position if isinstance(position, list) and len(position) == 2 else (None, None)
    return Site(
        key,
        values.label(given.get("label", given.get("name"))),
        latitude=given.get("latitude", given.get("lat", y)),
        longitude=given.get("longitude", given.get("lon", x)),
    )


def edge(place: str, source: str, target: str, attributes: Mapping[str, object]) -> Edge:
    given = _lowered(attributes)
    for key in filter(given.__contains__, _SPEED_KEYS):
        unit = _BITS_PER_SECOND if key == "linkspeedraw" else values.MBPS
        try:
            mbps = values.rate(str(given[key]), default_unit=unit)
        except ValueError as error:
            if not (mbps := speed_in(str(given[key])) or 0) or str(given[key]).startswith("-"):
                raise InputError(f"{place}: {key}: {error}") from None
        if mbps:
            return Edge(place, source, target, mbps)
    stated = f"{given.get('linkspeed', '')} {given.get('linkspeedunits', '')}"
    words = (stated, *(str(given.get(key, "")) for key in ("linklabel", "linktype", "linknote")))
    return Edge(place, source, target, next(filter(None, map(speed_in, words)), None))


def speed_in(label: str) -> float | None:
    """Return the first speed that a label such as `OC-192c` or `2 x 10GE` names, in Mb/s."""
    found = _SPEED.search(label[:200].lower())
    if not found:
        return None
    if found["sonet"]:
        mbps = int(found["level"]) * _OC1_MBPS * (3 if found["sonet"] == "stm" else 1)
    elif found["carrier"]:
        mbps = _CARRIERS_MBPS[re.sub("[- ]", "", found["carrier"])]
    elif found["number"]:
        number = re.sub(r",(?=\d{3})", "", found["number"]).replace(",", ".")
        mbps = float(number) * float(values.unit(found["prefix"]) or 0)
    else:
        mbps = 1000.0
    return min(round(mbps * int(found["times"] or found["repeats"] or 1), 6), MAX_RATE_MBPS) or None


def _lowered(attributes: Mapping[str, object]) -> dict[str, object]:
    return {key.lower(): value for key, value in attributes.items() if value not in (None, "")}
