"""Example files that ship with the package."""

from pathlib import Path

CAMPUS = Path(__file__).with_name("campus.yaml")
