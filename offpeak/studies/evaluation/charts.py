"""Figures 1a to 1e, as numbers and as pictures."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from offpeak.studies.evaluation.results import (
    Array,
    Estimate,
    Measure,
    Results,
    after,
    before,
    moved,
    saved,
    saved_by_ports,
)
from offpeak.studies.evaluation.runs import KS, SWEEP_RATIO, Setup
from offpeak.studies.files import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    RED,
    canvas,
    csv_text,
    rendered,
)
from topology.policy import Method

_RATIO = "off-peak ratio"
_WATTS = "modelled power, W"
_SAVED = "power saved, %"
_METHODS: dict[Method, tuple[str, str, str]] = {
    "idle": ("idle only", GREY, "s--"),
    "exact": ("exact (the BILP)", RED, "D-"),
    "paper": ("Algorithm 1, K = 5", BLUE, "o-"),
    "best": ("best (offpeak's default)", GREEN, "*:"),
    "allocated": ("allocated [9]", ORANGE, "v-"),
    "precomputed": ("precomputed [14]", PURPLE, "^-"),
}
_K_LOOKS = (
    ("#b5d6ea", "v-"),
    ("#8cc0df", "^-"),
    ("#5ca6d1", "<-"),
    ("#2e8cc2", ">-"),
    (BLUE, "o-"),
)


@dataclass(frozen=True)
class Curve:
    label: str
    colour: str
    style: str
    values: Array
    """A row for each point and a column for each instance."""

    @property
    def estimates(self) -> list[Estimate]:
        return [Estimate.of(row) for row in self.values]


@dataclass(frozen=True)
class Panel:
    quantity: str
    curves: Sequence[Curve]


@dataclass(frozen=True)
class Chart:
    name: str
    title: str
    x_label: str
    xs: Sequence[float]
    panels: Sequence[Panel]

    @property
    def heading(self) -> str:
        return f"Figure {self.name.removeprefix('fig')}. {self.title}"


def charts(results: Results) -> list[Chart]:
    def curves(setup: Setup, measure: Measure, *methods: Method) -> list[Curve]:
        return [Curve(*_METHODS[m], results.by_ratio(setup, m, measure)) for m in methods]

    def for_each_k(setup: Setup, measure: Measure) -> list[Curve]:
        return [
            Curve(f"Algorithm 1, K = {k}", *look, results.by_ratio(setup, "paper", measure, k))
            for k, look in zip(KS, _K_LOOKS, strict=True)
        ]

    def all_on(setup: Setup) -> Curve:
        return Curve("before: all on", INK, ".-", results.by_ratio(setup, "idle", before))

    def by_ratio(name: str, title: str, *panels: Panel) -> Chart:
        return Chart(name, title, _RATIO, results.design.ratios, panels)

    design = results.design
    idle = results.by_ratio("large", "idle")[
        [design.ratios.index(SWEEP_RATIO)] * len(design.thresholds)
    ]
    rivals: tuple[Method, ...] = ("idle", "allocated", "precomputed", "paper", "best")
    links_only = [
        Curve(f"{curve.label}, switches left on", curve.colour, curve.style + ".", curve.values)
        for curve in curves("large", saved_by_ports, "allocated", "precomputed")
    ]
    return [
        by_ratio(
            "fig1a",
            "Power before and after the exact model, small set-up",
            Panel(_WATTS, [all_on("small"), *curves("small", after, "idle", "exact", "best")]),
        ),
        by_ratio(
            "fig1b",
            "Power before and after Algorithm 1, large set-up",
            Panel(
                _WATTS,
                [
                    all_on("large"),
                    *curves("large", after, "idle"),
                    *for_each_k("large", after),
                    *curves("large", after, "best"),
                ],
            ),
        ),
        by_ratio(
            "fig1c",
            "Saving of the exact model and of Algorithm 1, small set-up",
            Panel(
                _SAVED,
                [
                    *curves("small", saved, "idle"),
                    *for_each_k("small", saved),
                    *curves("small", saved, "exact", "best"),
                ],
            ),
        ),
        Chart(
            "fig1d",
            f"The stress threshold, large set-up, ratio {SWEEP_RATIO}",
            "stress threshold T",
            design.thresholds,
            [
                Panel(
                    _SAVED,
                    [
                        Curve(*_METHODS["idle"], idle),
                        Curve(*_METHODS["paper"], results.by_threshold()),
                    ],
                ),
                Panel(
                    "virtual links moved", [Curve(*_METHODS["paper"], results.by_threshold(moved))]
                ),
            ],
        ),
        by_ratio(
            "fig1e",
            "Algorithm 1 and the earlier methods, large set-up",
            Panel(_SAVED, [*curves("large", saved, *rivals), *links_only]),
            Panel("virtual links moved", curves("large", moved, *rivals)),
        ),
    ]


def chart_csv(chart: Chart) -> str:
    def rows() -> Iterator[Sequence[object]]:
        for panel in chart.panels:
            for curve in panel.curves:
                for x, e in zip(chart.xs, curve.estimates, strict=True):
                    yield (
                        panel.quantity,
                        curve.label,
                        x,
                        e.mean,
                        e.low,
                        e.high,
                        len(curve.values[0]),
                    )

    x_name = "ratio" if chart.x_label == _RATIO else "threshold"
    headers = ("quantity", "series", x_name, "mean", "ci90_low", "ci90_high", "instances")
    return csv_text(headers, rows())


def chart_pictures(chart: Chart) -> dict[str, bytes]:
    """Return the picture as PNG and as SVG."""
    with canvas(10, 4.8) as figure:
        grid = figure.subplots(1, len(chart.panels), squeeze=False)[0]
        width = max(chart.xs) - min(chart.xs)
        for axes, panel in zip(grid, chart.panels, strict=True):
            for rank, curve in enumerate(panel.curves):
                # Shifted a little, so that intervals at one point do not hide each other.
                shift = 0.005 * width * (rank - (len(panel.curves) - 1) / 2)
                drawn = axes.errorbar(
                    [x + shift for x in chart.xs],
                    [e.mean for e in curve.estimates],
                    [e.margin for e in curve.estimates],
                    fmt=curve.style,
                    color=curve.colour,
                    label=curve.label,
                    markersize=5,
                    elinewidth=0.8,
                )
                for bars in drawn.lines[2]:
                    bars.set_alpha(0.6)
            axes.set(xlabel=chart.x_label, ylabel=panel.quantity)
            if chart.x_label == _RATIO:
                axes.set_xticks(chart.xs)
            if panel.quantity != _WATTS:
                axes.set_ylim(bottom=0)
        figure.suptitle(chart.heading, x=0.01, ha="left")
        figure.legend(*grid[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
        return {kind: rendered(figure, kind) for kind in ("png", "svg")}
