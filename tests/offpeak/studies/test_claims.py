"""Verdicts on made-up outcomes, so that each is seen to go both ways."""

import numpy as np
import pytest

from offpeak.studies.evaluation.claims import claims
from offpeak.studies.evaluation.results import Estimate, Results
from offpeak.studies.evaluation.runs import Design, Outcome


def as_published(run):
    """Return outcomes with which every finding holds."""
    saved = {
        "paper": 25 + run.k + 10 * run.threshold,
        "exact": 37,
        "best": 37,
    }.get(run.method, 15) - 5 * run.ratio
    return {
        "saved": saved + run.seed / 10,
        "ports_saved_w": 50,
        "optimal": True,
        "moved": round(40 * run.threshold),
        "links": 28 if run.setup == "small" else 285,
        "seconds": 400 if run.method == "exact" else 0.03,
    }


def verdicts(change=lambda run: {}):
    def outcome(run):
        facts = as_published(run) | change(run)
        after_w = 1000 - 10 * facts.pop("saved")
        return Outcome(
            1000, after_w, lower_bound_w=None, sleeping_switches=0, sleeping_links=0, **facts
        )

    results = Results(Design(), {run: outcome(run) for run in Design().runs()})
    return {claim.claim: claim.verdict for claim in claims(results)}


def where(method, **facts):
    def change(run):
        given = facts if run.method == method else {}
        return {key: value(run) if callable(value) else value for key, value in given.items()}

    return change


def test_the_interval_is_students_at_90_percent():
    estimate = Estimate.of(np.arange(1.0, 11.0))
    assert (estimate.mean, estimate.margin) == pytest.approx((5.5, 1.833 * 3.0277 / 10**0.5), 1e-3)


def test_every_finding_can_hold():
    assert set(verdicts().values()) == {"held"}


@pytest.mark.parametrize(
    ("words", "change", "verdict"),
    [
        ("substrates", where("idle", links=100), "did not hold"),
        ("exact model saves", where("exact", saved=5), "did not hold"),
        ("exact model saves", where("exact", saved=lambda r: 30 - 30 * r.ratio), "held in part"),
        ("falls", where("exact", saved=37), "did not hold"),
        ("falls", where("exact", saved=lambda r: 37 + r.ratio * (-1) ** r.seed), "inconclusive"),
        ("1 saves a notable", where("paper", saved=5), "did not hold"),
        ("larger K", where("paper", saved=lambda r: 30 - r.k), "did not hold"),
        ("scales", where("paper", seconds=60), "did not hold"),
        ("close", where("exact", saved=60), "did not hold"),
        ("close", where("exact", saved=lambda r: 34 + 10 * r.ratio), "held in part"),
        ("close", where("exact", optimal=False), "inconclusive"),
        ("faster", where("exact", seconds=0.3), "held in part"),
        ("faster", where("exact", seconds=0.03), "did not hold"),
        ("threshold saves", where("paper", saved=30), "did not hold"),
        ("threshold saves", where("paper", saved=lambda r: abs(r.threshold - 0.3)), "held in part"),
        ("threshold disturbs", where("paper", moved=3), "did not hold"),
        ("[9]", where("allocated", saved=33), "held in part"),
        ("[14]", where("precomputed", saved=33, ports_saved_w=330), "did not hold"),
    ],
)
def test_a_verdict_follows_the_numbers(words, change, verdict):
    assert [found for claim, found in verdicts(change).items() if words in claim] == [verdict]
