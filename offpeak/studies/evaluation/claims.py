"""The paper's findings, each with a test and the verdict that the numbers give.

The paper says "noticeably" and "closely". The bars that stand for those words are ours, and the
report prints each beside its numbers.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from offpeak.studies.evaluation.results import (
    Array,
    Estimate,
    Results,
    after,
    moved,
    saved_by_ports,
    seconds,
)
from offpeak.studies.evaluation.runs import BASELINES, SETUPS, Setup
from topology.policy import Method

Verdict = Literal["held", "held in part", "did not hold", "inconclusive"]

_NOTABLE_PERCENT = 10
_CLOSE_PERCENT = 5
_FASTER_TIMES = 100
_LARGER_TIMES = 1.25
_SCALABLE_S = 3
_PAPER_LINKS = {"small": 55, "large": 570}
_SAME_SIZE = 0.15


@dataclass(frozen=True)
class Claim:
    figure: str
    claim: str
    test: str
    verdict: Verdict
    evidence: str


def claims(results: Results) -> list[Claim]:
    return [
        _same_size(results),
        _saves(
            results, "1a", "The exact model saves a notable share of the power", "small", "exact"
        ),
        _falls_with_ratio(results),
        _saves(results, "1b", "Algorithm 1 saves a notable share of the power", "large", "paper"),
        _rises_with_k(results),
        _scales(results),
        _close(results),
        _faster(results),
        _follows_threshold(results, "saves less", "saving", "%", results.by_threshold()),
        _follows_threshold(
            results, "disturbs less", "number of moves", "", results.by_threshold(moved)
        ),
        *(_beats(results, baseline) for baseline in BASELINES),
    ]


def remarks(results: Results) -> list[str]:
    """What the paper does not report."""
    lines = []
    for setup in SETUPS:
        idle, paper, best = (results.by_ratio(setup, m) for m in ("idle", "paper", "best"))
        excess = _excess(results, setup, "best").mean(axis=1)
        lines += [
            f"On the {setup} set-up, sleeping only what is idle saves {idle.mean():.1f}% and moves "
            f"nothing. That is {idle.mean() / paper.mean():.0%} of what Algorithm 1 saves.",
            f"On the {setup} set-up, offpeak's default planner saves {best.mean():.1f}% to "
            f"Algorithm 1's {paper.mean():.1f}%. Algorithm 1 draws {excess.max():.1f}% more "
            f"than it at ratio {results.design.ratios[excess.argmax()]}, where they differ most.",
        ]
    return lines


def _above(values: Array, bar: float = 0.0) -> Verdict:
    """Judge whether the mean over instances is above `bar`, by its confidence interval."""
    estimate = Estimate.of(values - bar)
    if estimate.low > 1e-9:
        return "held"
    return "did not hold" if estimate.high <= 1e-9 else "inconclusive"


def _together(verdicts: Iterable[Verdict]) -> Verdict:
    found = set(verdicts)
    if len(found) == 1:
        return found.pop()
    return "held in part" if "held" in found else "inconclusive"


def _each(passes: Iterable[object]) -> Verdict:
    return _together("held" if passed else "did not hold" for passed in passes)


def _ends(results: Results, table: Array, unit: str = "%") -> str:
    first, *_, last = results.design.ratios
    low, high = Estimate.of(table[0]), Estimate.of(table[-1])
    return f"{low}{unit} at ratio {first} and {high}{unit} at {last}"


def _excess(results: Results, setup: Setup, over: Method) -> Array:
    """How many percent more Algorithm 1 draws than another method."""
    paper, other = results.by_ratio(setup, "paper", after), results.by_ratio(setup, over, after)
    return 100 * (paper / other - 1)


def _same_size(results: Results) -> Claim:
    arcs = {s: results.by_ratio(s, "idle", lambda o: 2 * o.links)[0] for s in SETUPS}
    return Claim(
        "set-up",
        "The substrates have on average {small} and {large} links".format(**_PAPER_LINKS),
        f"Counting a cable as two directed links, our means are within {_SAME_SIZE:.0%} of those.",
        _each(abs(arcs[s].mean() / _PAPER_LINKS[s] - 1) <= _SAME_SIZE for s in SETUPS),
        f"{Estimate.of(arcs['small'])} and {Estimate.of(arcs['large'])} directed links.",
    )


def _saves(results: Results, figure: str, claim: str, setup: Setup, method: Method) -> Claim:
    table = results.by_ratio(setup, method)
    return Claim(
        figure,
        claim,
        f"At every ratio, the saving's interval lies above {_NOTABLE_PERCENT}%.",
        _together(_above(row, _NOTABLE_PERCENT) for row in table),
        f"It saves {_ends(results, table)}. Of that, "
        f"{results.by_ratio(setup, 'idle').mean():.1f} points need no move at all.",
    )


def _falls_with_ratio(results: Results) -> Claim:
    table = results.by_ratio("small", "exact")
    return Claim(
        "1a",
        "The saving falls as the off-peak ratio rises",
        "Instance by instance, the interval of the fall from the lowest ratio to the highest lies "
        "above 0.",
        _above(table[0] - table[-1]),
        f"The saving falls by {Estimate.of(table[0] - table[-1])} points.",
    )


def _rises_with_k(results: Results) -> Claim:
    gain = results.by_ratio("large", "paper") - results.by_ratio("large", "paper", k=1)
    return Claim(
        "1b",
        "A larger K saves more",
        "Instance by instance, over all ratios, the interval of the gain from K = 1 to K = 5 lies "
        "above 0.",
        _above(gain.mean(axis=0)),
        f"The gain is {Estimate.of(gain.mean(axis=0))} points: {_ends(results, gain, '')}.",
    )


def _scales(results: Results) -> Claim:
    slowest = results.by_ratio("large", "paper", seconds).max()
    return Claim(
        "1b",
        "Algorithm 1 scales to the large set-up",
        f"No large instance takes over {_SCALABLE_S} s, the paper's time for the small set-up.",
        _each([slowest <= _SCALABLE_S]),
        f"The slowest plan took {slowest:.2g} s.",
    )


def _close(results: Results) -> Claim:
    excess = _excess(results, "small", "exact")
    means, proven = excess.mean(axis=1), results.by_ratio("small", "exact", lambda o: o.optimal)
    return Claim(
        "1c",
        "Algorithm 1 comes close to the optimum on the small set-up",
        f"At every ratio, it draws on average at most {_CLOSE_PERCENT}% more than the exact model.",
        _each(means <= _CLOSE_PERCENT) if proven.all() else "inconclusive",
        f"It draws {_ends(results, excess, '% more')}, and is within {_CLOSE_PERCENT}% at "
        f"{(means <= _CLOSE_PERCENT).sum()} of {len(means)} ratios. On the worst instance it "
        f"draws {excess.max():.1f}% more. {proven.sum():.0f} of {proven.size} exact plans are "
        "proven optimal. On the large set-up, where the paper has no optimum, it draws on average "
        f"up to {_excess(results, 'large', 'best').mean(axis=1).max():.1f}% more than our default "
        "planner.",
    )


def _faster(results: Results) -> Claim:
    exact, paper = (float(results.by_ratio("small", m, seconds).mean()) for m in ("exact", "paper"))
    times = exact / paper
    return Claim(
        "1c",
        "Algorithm 1 is far faster than the exact model: 3 s against 40,000 s",
        f"It is {_FASTER_TIMES} times as fast on the small set-up; in part, if twice as fast.",
        _each([times >= 2, times >= _FASTER_TIMES]),
        f"A plan takes {1000 * paper:,.1f} ms against {1000 * exact:,.1f} ms: "
        f"{times:,.1f} times as fast.",
    )


def _follows_threshold(results: Results, effect: str, what: str, unit: str, table: Array) -> Claim:
    thresholds, means = results.design.thresholds, table.mean(axis=1)
    rise, wobble = _above(table[-1] - table[0]), 0.02 * np.ptp(means)
    steady = bool((np.diff(means) >= -wobble).all())
    flat_from = thresholds[int(np.argmax(means >= means.max() - wobble))]
    return Claim(
        "1d",
        f"A lower stress threshold {effect}",
        f"Instance by instance, the interval of the rise in the {what} from the lowest T to the "
        "highest lies above 0, and no step on the way falls by more than 2% of that.",
        "held in part" if rise == "held" and not steady else rise,
        f"The {what} is {Estimate.of(table[0])}{unit} at T = {thresholds[0]} and "
        f"{Estimate.of(table[-1])}{unit} at T = {thresholds[-1]}. It has all but reached its "
        f"highest by T = {flat_from}.",
    )


def _beats(results: Results, baseline: Method) -> Claim:
    ours, theirs = results.by_ratio("large", "paper"), results.by_ratio("large", baseline)
    links_only = results.by_ratio("large", baseline, saved_by_ports)
    readings = [_above((ours - _LARGER_TIMES * t).mean(axis=0)) for t in (theirs, links_only)]
    moves = [results.by_ratio("large", method, moved).mean() for method in ("paper", baseline)]
    return Claim(
        "1e",
        f"Algorithm 1 saves much more than {'[9]' if baseline == 'allocated' else '[14]'}",
        f"Over all ratios it saves {_LARGER_TIMES} times as much, by the interval of the "
        "difference. In part, if shown only when the earlier method leaves every switch on.",
        _together(readings),
        f"Algorithm 1 saves {Estimate.of(ours.mean(axis=0))}% with {moves[0]:.0f} moves. "
        f"The earlier method saves {Estimate.of(theirs.mean(axis=0))}% with {moves[1]:.0f} moves "
        f"if empty switches may sleep, and {Estimate.of(links_only.mean(axis=0))}% if not.",
    )
