import re

import pytest

from ryu_apps.rest.access import check_bind
from ryu_apps.rest.routes import ROUTES
from topology.errors import InputError

BEARER = {"Authorization": "Bearer sesame"}
SLEEP = {"mode": "offpeak"}


@pytest.fixture
def locked(serve, sim):
    return serve(sim.api, token="sesame")


@pytest.mark.parametrize("given", [None, "Bearer", "Bearer sesam", "Basic sesame", "Bearer sésame"])
def test_with_a_token_every_route_needs_it(locked, given):
    others = [("GET", path) for path in ("/offpeak/", "/offpeak/static/app.js", "nothing")]
    for method, path in [*((route.method, route.path) for route in ROUTES), *others]:
        response = locked(method, path, headers=given and {"Authorization": given})
        assert response.status_code == 401, path
        assert response.headers["WWW-Authenticate"].startswith("Bearer")


def test_the_token_opens_the_api_under_any_host_name(locked):
    headers = {"Authorization": "bearer sesame", "Host": "controller.example:8080"}
    assert locked("PUT", "mode", SLEEP, headers).json["mode"] == "offpeak"


def test_the_pages_refusal_is_its_sign_in_form_and_holds_no_data(locked):
    refusal = locked("GET", "/offpeak/")
    assert 'type="password"' in refusal.text
    assert "red-1" not in refusal.text
    assert "Set-Cookie" not in refusal.headers


def test_the_pages_cookie_opens_its_files_and_nothing_else(locked):
    cookie = locked("GET", "/offpeak/", headers=BEARER).headers["Set-Cookie"]
    assert "HttpOnly" in cookie
    assert "sesame" not in cookie
    headers = {"Cookie": f'odd="{{; {cookie.partition(";")[0]}'}
    assert locked("GET", "/offpeak/static/app.js", headers=headers).status_code == 200
    for path in ("status", "/metrics", "/offpeak/static/../v1/status"):
        assert locked("GET", path, headers=headers).status_code in (401, 404)
    forged = {"Cookie": "offpeak_page=0123"}
    assert locked("GET", "/offpeak/static/app.js", headers=forged).status_code == 401


@pytest.mark.parametrize(
    ("host", "origin"),
    [
        ("127.0.0.1:8080", "http://other.example"),
        ("127.0.0.1:8080", "http://127.0.0.1:3000"),
        ("127.0.0.1:8080", "null"),
        ("rebound.example:8080", "http://rebound.example:8080"),
        ("rebound.example:8080", None),
        ("localhost.rebound.example", None),
        ("127.0.0.1.rebound.example", None),
    ],
)
def test_another_site_can_neither_read_nor_change(http, sim, host, origin):
    headers = {"Host": host, **({"Origin": origin} if origin else {})}
    for method, path, body in (("PUT", "mode", SLEEP), ("GET", "status", None)):
        assert http(method, path, body, headers).status_code == 403
    assert not sim.dark_cables()


@pytest.mark.parametrize("host", ["127.0.0.1:8080", "localhost:9000", "[::1]:18080", "LOCALHOST"])
def test_the_page_works_through_a_tunnel_on_any_loopback_port(http, host):
    assert http("POST", "plans", {}, {"Host": host, "Origin": f"http://{host}"}).status_code == 200


def test_the_page_may_not_be_framed_and_loads_nothing_from_elsewhere(http):
    assert http("GET", "/offpeak").location.endswith("/offpeak/")
    policy = http("GET", "/offpeak/").headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy
    assert "frame-ancestors 'none'" in policy
    assert not re.search(r"unsafe|https?:|\*", policy)


@pytest.mark.parametrize("host", ["0.0.0.0", "", "::", "192.0.2.1", "controller.example"])
def test_off_loopback_the_api_needs_a_token(host):
    check_bind(host, "sesame")
    for token in (None, "", " \n"):
        with pytest.raises(InputError, match="OFFPEAK_TOKEN"):
            check_bind(host, token)


def test_a_token_that_no_client_could_send_is_refused_at_start():
    check_bind("::1", None)
    with pytest.raises(InputError, match="ASCII"):
        check_bind("127.0.0.1", "sésame")
