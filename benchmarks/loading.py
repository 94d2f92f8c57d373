"""Loading a large scenario, beside bare parsing of the same bytes; and refusing past the limits.

Run: python benchmarks/loading.py
"""

import json
import time
from contextlib import suppress

import yaml

from offpeak.output import print_table
from topology.errors import InputError
from topology.formats import loads
from topology.formats.limits import MAX_BYTES
from topology.formats.scenario import to_document, to_yaml
from topology.generators import waxman

LEVELS = (f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 10)}]\n" for n in range(1, 12))
PAST_A_LIMIT = {
    "YAML aliases": "a0: &a0 [x]\n" + "".join(LEVELS),
    "XML entities": '<!DOCTYPE g [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><graphml>&b;</graphml>',
    "nested YAML": "a: " + "[" * 10**6,
    "nested JSON": "[" * 10**6,
    "nested XML": "<a>" * 10**6,
    "nested GML": "graph [" + " a [" * 10**6,
    "size": " " * (MAX_BYTES + 1),
}


def cpu_seconds(work, *arguments):
    """The best of three."""
    times = []
    for _ in range(3):
        start = time.process_time()
        work(*arguments)
        times.append(time.process_time() - start)
    return min(times)


def refuse(data):
    with suppress(InputError):
        loads(data, "file")
        raise AssertionError("the file was not refused")


def main():
    scenario = waxman(0, switches=1000, virtual_links=10_000, hosting=0.5)
    forms = {
        "JSON": (json.dumps(to_document(scenario)).encode(), json.loads),
        "YAML": (to_yaml(scenario).encode(), lambda data: yaml.load(data, yaml.CSafeLoader)),
    }
    rows = []
    for name, (data, parse) in forms.items():
        assert loads(data, name).scenario == scenario
        ours, bare = cpu_seconds(loads, data, name), cpu_seconds(parse, data)
        rows.append(
            (name, f"{len(data) / 1e6:.1f}", f"{ours:.2f}", f"{bare:.2f}", f"{ours / bare:.1f}")
        )
    headers = ("Format", "MB", "Load, s", "Bare parser, s", "Ratio")
    print_table(headers, rows, title="1,000 switches, 10,000 virtual links", right=(1, 2, 3, 4))
    rows = [(n, f"{cpu_seconds(refuse, text.encode()):.3f}") for n, text in PAST_A_LIMIT.items()]
    print_table(("Limit", "Refused in, s"), rows, title="Past a limit", right=(1,))


if __name__ == "__main__":
    main()
