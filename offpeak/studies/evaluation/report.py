"""Everything that the evaluation writes: plots, their numbers, and one self-contained page."""

from __future__ import annotations

import base64
from collections import Counter
from collections.abc import Iterable
from dataclasses import astuple, fields
from html import escape
from importlib import resources
from pathlib import Path
from string import Template

from offpeak import __version__
from offpeak.output import write_atomic
from offpeak.studies.evaluation.charts import Chart, chart_csv, chart_pictures, charts
from offpeak.studies.evaluation.claims import Claim, claims, remarks
from offpeak.studies.evaluation.results import Results
from offpeak.studies.evaluation.runs import Design, Outcome, Run
from offpeak.studies.files import csv_text

REPORT = "report.html"


def write_report(results: Results, folder: Path) -> None:
    sections = []
    for chart in charts(results):
        pictures = chart_pictures(chart)
        for kind, content in {**pictures, "csv": chart_csv(chart).encode()}.items():
            write_atomic(folder / f"{chart.name}.{kind}", content)
        sections.append(_figure(chart, pictures["svg"]))
    design, verdicts = results.design, claims(results)
    headers = [field.name for field in (*fields(Run), *fields(Outcome))]
    rows = ((*astuple(run), *astuple(results.outcomes[run])) for run in design.runs())
    write_atomic(folder / "runs.csv", csv_text(headers, rows))

    is_full = len(design.seeds) >= len(Design().seeds) and design.ratios == Design().ratios
    tally = Counter(claim.verdict for claim in verdicts)
    template = resources.files(__package__).joinpath("template.html").read_text(encoding="utf-8")
    page = Template(template).substitute(
        version=escape(__version__),
        instances=len(design.seeds),
        seeds=f"{design.seeds[0]} to {design.seeds[-1]}",
        ratios=", ".join(map(str, design.ratios)),
        plans=f"{len(design.runs()):,}",
        caution=""
        if is_full
        else "This run is smaller than the paper's, so its verdicts are rough.",
        tally=", ".join(f"{count} {verdict}" for verdict, count in tally.most_common()),
        claims="\n".join(map(_claim, verdicts)),
        remarks="\n".join(f"<li>{escape(remark)}</li>" for remark in remarks(results)),
        figures="\n".join(sections),
    )
    write_atomic(folder / REPORT, page)


def _claim(claim: Claim) -> str:
    anchor = "method" if claim.figure == "set-up" else f"fig{claim.figure}"
    return (
        f'<tr><td><a href="#{anchor}">{claim.figure}</a></td>'
        f"<td><b>{escape(claim.claim)}</b><small>Test: {escape(claim.test)}</small></td>"
        f'<td><span class="verdict {claim.verdict.replace(" ", "-")}">{claim.verdict}</span></td>'
        f"<td>{escape(claim.evidence)}</td></tr>"
    )


def _figure(chart: Chart, svg: bytes) -> str:
    tables = (
        f"<table>{_row('th', [panel.quantity, *chart.xs])}"
        + "".join(_row("td", [curve.label, *curve.estimates]) for curve in panel.curves)
        + "</table>"
        for panel in chart.panels
    )
    return (
        f'<figure id="{chart.name}"><img alt="{escape(chart.heading)}" '
        f'src="data:image/svg+xml;base64,{base64.b64encode(svg).decode()}">'
        f"<details><summary>The numbers, by {escape(chart.x_label)} (also in {chart.name}.csv)"
        f"</summary>{''.join(tables)}</details></figure>"
    )


def _row(tag: str, cells: Iterable[object]) -> str:
    return f"<tr>{''.join(f'<{tag}>{escape(str(cell))}</{tag}>' for cell in cells)}</tr>"
