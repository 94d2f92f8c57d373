"""The controller's HTTP face: the REST API, its contract, the metrics and the page."""

from ryu_apps.rest.app import make_app

__all__ = ["make_app"]
