"""The plan in force, in the form that the controller acts on and journals."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ryu_apps import shapes
from ryu_apps.core.flows import Flow
from topology.model import Path


@dataclass(frozen=True)
class Night:
    """`settings` are the request's own; `measured` says that `rates_mbps` are a forecast."""

    number: int
    plan: shapes.PlanBody
    rates_mbps: Mapping[str, float]
    settings: Mapping[str, Any]
    measured: bool

    @cached_property
    def paths(self) -> Mapping[str, Path]:
        cables = self.plan["cables"]
        return {i: Path(tuple(path), tuple(cables[i])) for i, path in self.plan["paths"].items()}

    @cached_property
    def cables(self) -> frozenset[str]:
        return frozenset(self.plan["sleeping_link_ids"])

    def rate_of(self, flow: Flow) -> float:
        """Return the rate planned for a flow; for one that came later, what was stated of it."""
        stated = flow.declared.offpeak_mbps if flow.declared else flow.stated_mbps or 0.0
        return self.rates_mbps.get(flow.id, stated or flow.inherited_mbps)

    @property
    def reason(self) -> str:
        return f"off-peak plan {self.number}"
