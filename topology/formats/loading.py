"""Telling a file's format from its content, and reading it."""

from __future__ import annotations

import os
import re
from dataclasses import replace

from topology.errors import InputError
from topology.formats import gml, graphml, nodelink, repetita, sndlib
from topology.formats.documents import line_of, parse_text
from topology.formats.loaded import Loaded, Options
from topology.formats.markup import parse_xml
from topology.formats.resolving import resolve
from topology.formats.scenario import validated
from topology.formats.schema import ScenarioFile
from topology.formats.sketch import Sketch
from topology.formats.text import decode, read_bytes
from topology.messages import PlacedError, counted, listed, quoted, within
from topology.model import Scenario

_KNOWN = "a scenario in JSON or YAML, GraphML, GML, SNDlib, REPETITA or node-link JSON"
_GML = re.compile(r'(\w+[ \t]+("[^"]*"|[\w.+-]+)\s+){0,20}graph\s*\[', re.IGNORECASE)
_SNDLIB = re.compile(r"\?SNDlib|(META|NODES|DEMANDS)\s*\(", re.IGNORECASE)
_REPETITA = re.compile(r"(NODES|DEMANDS)[ \t]+\d+\s", re.IGNORECASE)


def load(path: str | os.PathLike[str], options: Options | None = None) -> Loaded:
    """Read a scenario or a topology, or raise `InputError`."""
    return loads(read_bytes(path), os.fspath(path), options)


def loads(data: bytes, name: str, options: Options | None = None) -> Loaded:
    """Like `load`, from a file's bytes. `name` serves only the messages."""
    warnings: list[str] = []
    with within(name):
        scenario, kind = _read(decode(data, warnings), options or Options(), warnings)
    return Loaded(scenario, kind, tuple(warnings))


def _read(text: str, options: Options, warnings: list[str]) -> tuple[Scenario, str]:
    if not (found := sketched(text)):
        document = parse_text(text)
        if not document:
            raise InputError("the file is empty")
        if not isinstance(document, dict):
            raise InputError(f"not a file that offpeak reads: {_KNOWN}")
        if not _is_node_link(document):
            try:
                return _with_defaults(validated(document), options, warnings), "scenario"
            except PlacedError as error:
                line = line_of(text, error.place) if "\n" in text.strip() else None
                raise InputError(f"line {line}: {error}" if line else str(error)) from None
        found = "node-link", nodelink.read(document)
    return _imported(*found, options, warnings), found[0]


def sketched(text: str) -> tuple[str, Sketch] | None:
    """Read any of the formats that are not JSON or YAML; return its name too."""
    head = re.sub(r"(?m)^[ \t]*#.*", "", text[:100_000]).lstrip()
    if head.startswith("<"):
        root = parse_xml(text)
        if root.tag == "graphml":
            return "graphml", graphml.read(root)
        if root.tag == "network":
            return "sndlib-xml", sndlib.read_xml(root)
        raise InputError(f"XML that starts with {quoted(root.tag)} is neither GraphML nor SNDlib")
    if _SNDLIB.match(head):
        return "sndlib", sndlib.read_native(text)
    if _REPETITA.match(head):
        return "repetita", repetita.read(text)
    if _GML.match(head):
        return "gml", gml.read(text)
    return None


def _is_node_link(document: dict[str, object]) -> bool:
    if "nodes" not in document or "switches" in document or "virtual_networks" in document:
        return False
    # A scenario that calls its switches "nodes" gets a suggestion instead.
    links = document.get("links")
    return not (
        isinstance(links, list) and links and isinstance(links[0], dict) and "a" in links[0]
    )


def _imported(name: str, sketch: Sketch, options: Options, warnings: list[str]) -> Scenario:
    from topology.formats.importing import scenario_of  # NetworkX is slow to import

    if sketch.demands and not sketch.sites:
        raise InputError("this file has only demands: give it as --demands, beside its graph")
    if name in ("gml", "graphml"):
        # The Zoo's two files of a network list its edges in different orders.
        order = {site.key: index for index, site in enumerate(sketch.sites)}
        sketch.edges.sort(
            key=lambda e: (order.get(e.source, 0), order.get(e.target, 0), -(e.capacity_mbps or 0))
        )
    return scenario_of(sketch, options, warnings)


def _with_defaults(file: ScenarioFile, options: Options, warnings: list[str]) -> Scenario:
    """Resolve a scenario, and warn of the defaults that a user may not expect."""
    scenario = resolve(file)
    if options.link_speed_mbps:
        cables = tuple(
            cable
            if "capacity_mbps" in entry.model_fields_set
            else replace(cable, capacity_mbps=options.link_speed_mbps)
            for cable, entry in zip(scenario.cables, file.links, strict=True)
        )
        scenario = replace(scenario, cables=cables)
    unnamed = {(entry.a, entry.b) for entry in file.links if entry.id is None}
    if twice := sorted(f"{a}-{b}" for a, b in unnamed if a < b and (b, a) in unnamed):
        warnings.append(
            f"listed in both directions, so taken as parallel cables: {listed(twice)}; "
            "list a cable once, or give each an id"
        )
    links = (link for network in file.virtual_networks for link in network.links)
    flat = tuple(link.id for link in links if link.peak_mbps and link.offpeak_mbps is None)
    if flat and options.ratio is None:
        warnings.append(
            f"no offpeak_mbps for {counted(len(flat), 'virtual link')} ({listed(flat)}); "
            "the peak stands for it, unless --ratio or --demands sets it"
        )
    return scenario
