"""The planners. `make_plan` is the way in; docs/method.md says how they work."""

from topology.planning.feasibility import check_demands
from topology.planning.planner import make_plan

__all__ = ["check_demands", "make_plan"]
