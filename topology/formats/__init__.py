"""Every file that offpeak reads, recognised by its content."""

from topology.formats.loaded import Loaded, Options
from topology.formats.loading import load, loads

__all__ = ["Loaded", "Options", "load", "loads"]
