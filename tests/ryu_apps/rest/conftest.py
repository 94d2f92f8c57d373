import json

import pytest
from webob import Request

from ryu_apps.rest import make_app
from tests.ryu_apps.rest.contract import API, Contract


class Http:
    """Sends requests as `curl -d` does, and holds every answer to the contract."""

    def __init__(self, backend, token=None):
        self.app = make_app(backend, token=token)
        served = Request.blank(f"{API}/openapi.json").get_response(make_app(backend, token=None))
        self.contract = Contract(served.json)

    def __call__(self, method, path, body=None, headers=None):
        path = path if path.startswith("/") else f"{API}/{path}"
        request = Request.blank(path, method=method, headers=headers)
        if body is not None:
            request.body = body if isinstance(body, bytes) else json.dumps(body).encode()
            request.content_type = "application/x-www-form-urlencoded"
        response = request.get_response(self.app)
        if self.contract.operation(method, path) and response.content_type != "text/event-stream":
            answer = response.status_code, response.content_type, response.body
            self.contract.check(method, path, *answer)
        return response


@pytest.fixture
def serve():
    return Http


@pytest.fixture
def http(sim):
    return Http(sim.api)
