"""The lab: a scenario as a Mininet network on real Open vSwitch."""
