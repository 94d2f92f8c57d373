"""From a scenario to an audited plan, by any method."""

from __future__ import annotations

import importlib
import time
from collections.abc import Mapping

from topology.model import Scenario
from topology.plan import Plan, Watts
from topology.planning.audit import audit
from topology.planning.budget import Budget
from topology.planning.embedding import embed
from topology.planning.feasibility import overflow, refuse_hopeless
from topology.planning.night import Night
from topology.planning.paper import algorithm_1
from topology.planning.problem import MICRO, Problem
from topology.planning.redundancy import protect
from topology.policy import Policy
from topology.power import watts


def make_plan(
    scenario: Scenario, policy: Policy | None = None, *, keep_awake: Mapping[str, str] | None = None
) -> Plan:
    started = time.monotonic()
    policy = Policy().updated(scenario.policy) if policy is None else policy
    if policy.method in ("allocated", "precomputed"):
        policy = policy.updated({"remap": "any", "threshold": 1})
    scenario = embed(scenario)
    problem = Problem(scenario, policy, keep_awake)
    refuse_hopeless(problem)
    night = Night(problem)
    protect(night)
    idle = night.power_uw
    if policy.method in ("allocated", "precomputed"):
        getattr(importlib.import_module(f"topology.planning.baselines.{policy.method}"), policy.method)(
            night, Budget(policy.time_limit or 60)
        )
    elif policy.method != "idle":
        algorithm_1(night, Budget())
    if night.overbooked():
        raise overflow(problem, "no moves were found that cure this")
    graph = problem.graph
    switches = tuple(s for n, s in enumerate(graph.switch_ids) if not night.switch_awake(n))
    cables = tuple(c for n, c in enumerate(scenario.cables) if not night.cable_awake(n))
    paths = {
        name: graph.path(problem.demands[n].src, night.routes[n])
        for n, name in enumerate(problem.link_ids)
    }
    why = {
        s: problem.kept_switches.get(n, "a virtual link found no other way")
        for n, s in enumerate(graph.switch_ids)
        if night.switch_awake(n)
    }
    why |= {graph.cable_ids[c]: r for c, r in problem.kept_cables.items()}
    plan = Plan(
        policy.method,
        paths,
        tuple(link.id for link in scenario.virtual_links if paths[link.id] != link.path),
        switches,
        cables,
        problem.stress,
        Watts(watts(scenario), idle / MICRO, watts(scenario, switches, (c.id for c in cables))),
        seconds=time.monotonic() - started,
        why_awake=why,
    )
    audit(scenario, policy, plan, keep_awake or ())
    return plan
