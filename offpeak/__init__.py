"""Put idle switches and cables to sleep off-peak.

The public Python API is `load` and `plan`, with the errors that they raise. Both import what they
need when called, so that the command line starts quickly.
"""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

from topology.errors import InfeasibleError, InputError, OffpeakError

if TYPE_CHECKING:
    from collections.abc import Mapping

    from topology.model import Scenario
    from topology.plan import Plan

__version__ = "0.1.0"
__all__ = ["InfeasibleError", "InputError", "OffpeakError", "load", "plan"]


def load(path: str | os.PathLike[str]) -> Scenario:
    """Read a scenario or topology as `offpeak plan` does; assumptions come as Python warnings."""
    import warnings

    from offpeak.inputs import Inputs, read_input

    loaded = read_input(path, Inputs(), need_networks=True)
    for warning in loaded.warnings:
        warnings.warn(warning, stacklevel=2)
    return loaded.scenario


def plan(
    scenario: Scenario,
    *,
    ratio: float | None = None,
    demands: Mapping[str, float] | None = None,
    **settings: Any,
) -> Plan:
    """Return an audited plan for the night.

    `ratio` sets every off-peak demand as a share of its peak, and `demands` sets single ones in
    Mb/s. Any other keyword is a policy setting, and overrides the scenario's.
    """
    from topology.demands import with_demands, with_ratio
    from topology.planning import make_plan
    from topology.policy import Policy

    if ratio is not None:
        scenario = with_ratio(scenario, ratio)
    if demands is not None:
        scenario = with_demands(scenario, demands)
    return make_plan(scenario, Policy().updated(scenario.policy).updated(settings))
