"""Step the controller's own decisions and planner through measured traffic."""
