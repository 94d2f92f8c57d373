"""GML, as the Internet Topology Zoo writes it.

NetworkX's reader refuses most of the Zoo, for its repeated labels and undeclared parallel edges.
"""

from __future__ import annotations

import html
import re
from dataclasses import dataclass, field

from topology.errors import InputError
from topology.formats import attributes
from topology.formats.limits import check_depth
from topology.formats.sketch import Sketch
from topology.formats.text import line_at
from topology.messages import quoted

_TOKEN = re.compile(r'#[^\n]*|"[^"]*"|[\[\]"]|[^\s\[\]"]+')


@dataclass
class _Block:
    key: str
    line: int
    values: dict[str, str] = field(default_factory=dict)
    blocks: list[_Block] = field(default_factory=list)

    def required(self, key: str) -> str:
        if key not in self.values:
            raise InputError(f"line {self.line}: the {self.key} has no {key}")
        return self.values[key]


def read(text: str) -> Sketch:
    graphs = [block for block in _parse(text).blocks if block.key == "graph"]
    if len(graphs) != 1:
        raise InputError(f"expected one graph, not {len(graphs)}")
    [graph] = graphs
    sketch = Sketch(directed=graph.values.get("directed") == "1")
    for block in graph.blocks:
        if block.key == "node":
            sketch.sites.append(attributes.site(block.required("id"), block.values))
        elif block.key == "edge":
            ends = block.required("source"), block.required("target")
            sketch.edges.append(attributes.edge(f"line {block.line}", *ends, block.values))
    return sketch


def _parse(text: str) -> _Block:
    stack = [_Block("file", 1)]
    key = None
    line, counted_to = 1, 0
    for found in _TOKEN.finditer(text):
        token = found[0]
        if token.startswith("#"):
            continue
        if key is None and token == "]" and len(stack) > 1:
            stack.pop()
        elif key is None and token.isidentifier():
            key = token.lower()
        elif key is None or token in ("]", '"'):
            wanted = "a key" if key is None else f"a value for {quoted(key)}"
            here = line_at(text, found.start())
            raise InputError(f"line {here}: expected {wanted}, not {quoted(token)}")
        elif token == "[":
            check_depth(len(stack))
            line += text.count("\n", counted_to, found.start())
            counted_to = found.start()
            stack[-1].blocks.append(_Block(key, line))
            stack.append(stack[-1].blocks[-1])
            key = None
        else:
            stack[-1].values[key] = html.unescape(token.strip('"')[:1000])
            key = None
    if len(stack) > 1:
        raise InputError(f"line {stack[-1].line}: the file ends before this {stack[-1].key} does")
    return stack[0]
