"""Put idle switches and cables to sleep off-peak."""

__version__ = "0.1.0"
