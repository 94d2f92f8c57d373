"""GraphML, as the Internet Topology Zoo, NetworkX and yEd write it."""

from __future__ import annotations

from xml.etree.ElementTree import Element

from topology.errors import InputError
from topology.formats import attributes
from topology.formats.markup import required
from topology.formats.sketch import Sketch


def read(root: Element) -> Sketch:
    graphs = root.findall("graph")
    if len(graphs) != 1:
        raise InputError(f"expected one <graph>, not {len(graphs)}")
    [graph] = graphs
    names = {key.get("id"): key.get("attr.name", key.get("id", "")) for key in root.iter("key")}
    defaults = {
        kind: {
            names[key.get("id")]: key.findtext("default", "").strip()
            for key in root.iterfind("key[default]")
            if key.get("for", "all") in (kind, "all")
        }
        for kind in ("node", "edge")
    }

    def data(element: Element) -> dict[str, str]:
        drawn = {"label": element.findtext("data//NodeLabel", "")}  # yEd's
        own = {
            names.get(item.get("key"), item.get("key", "")): (item.text or "").strip()
            for item in element.iterfind("data")
        }
        return {**drawn, **defaults[element.tag], **own}

    sketch = Sketch(directed=graph.get("edgedefault") == "directed")
    for number, node in enumerate(graph.iter("node"), 1):
        sketch.sites.append(attributes.site(required(node, "id", f"node {number}"), data(node)))
    for number, edge in enumerate(graph.iter("edge"), 1):
        place = f"edge {number}"
        source, target = required(edge, "source", place), required(edge, "target", place)
        sketch.edges.append(attributes.edge(place, source, target, data(edge)))
    return sketch
