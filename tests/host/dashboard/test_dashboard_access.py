"""The guard, logins and sessions, on servers of the test's own on loopback."""

import http.client
import logging
import re
import shutil
from urllib.parse import urlsplit

import pytest
from starlette.exceptions import HTTPException
from starlette.requests import Request

from flexmeter_host.aggregator.programme import homes
from flexmeter_host.dashboard.access import sessions
from flexmeter_host.dashboard.access.logins import Logins
from support import dashboard, fleet
from support.cli import flexmeter

PASSWORD = "correct horse é"
SIGN_IN = {"name": "operator", "password": PASSWORD}
INTRUDER = {"homes": ["intruder"]}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A file of logins, and its tokens."""
    path = tmp_path_factory.mktemp("logins") / "logins.json"
    flexmeter("logins", "add-user", "operator", "--logins", path, stdin=PASSWORD + "\r\n")
    tokens = {
        name: flexmeter("logins", "add-token", name, "--logins", path, *flags).stdout.strip()
        for name, *flags in (["script"], ["viewer", "--read-only"])
    }
    return path, {name: {"Authorization": f"Bearer {token}"} for name, token in tokens.items()}


@pytest.fixture(scope="module")
def locked(db, made):
    with dashboard.serving(db, logins=made[0]) as client:
        yield client


@pytest.fixture
def logins(made, tmp_path):
    """A copy that may be changed."""
    return Logins(shutil.copy(made[0], tmp_path / "logins.json"))


def routes(api):
    paths = api.get("/openapi.json").json()["paths"]
    return [
        (method.upper(), re.sub(r"\{\w+\}", "next", path))
        for path, methods in paths.items()
        for method in methods
    ]


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "http://other.invalid"}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
        ({"Host": "other.invalid", "Origin": "http://other.invalid"}, 421),
        ({"Host": "localhost.other.invalid"}, 421),
        ({"Host": "127.0.0.1@other.invalid"}, 421),
    ],
)
def test_every_route_refuses_other_sites_with_or_without_a_login(
    api, locked, made, headers, status
):
    for client, login in ((api, {}), (locked, made[1]["script"])):
        for method, path in routes(api):
            answer = client.request(method, client.origin + path, headers=headers | login)
            assert answer.status_code == status, (method, path)
            assert "access-control-allow-origin" not in answer.headers


@pytest.mark.parametrize(
    "kind", ["", "text/plain", "application/x-www-form-urlencoded", "text/plain; application/json"]
)
def test_what_a_form_can_send_changes_nothing(api, db, kind):
    for route in ("/homes", "/events/next/cancel"):
        assert api.post(route, json=INTRUDER, headers={"Content-Type": kind}).status_code == 415
    assert not homes.find(db, search="intruder").items
    assert not api.get("/events/next").json()["cancelled"]


def test_the_page_itself_may_write_and_others_may_link_to_it(api):
    own = {"Origin": api.origin, "Sec-Fetch-Site": "same-origin"}
    assert api.post("/homes", json={"homes": ["a"]}, headers=own).status_code == 200
    page = api.get(f"{api.origin}/", headers={"Sec-Fetch-Site": "cross-site"})
    assert page.status_code == 200
    policy = page.headers["content-security-policy"]
    assert "frame-ancestors 'none'" in policy and "unsafe" not in policy


def test_a_proxy_does_not_open_a_server_without_logins(api):
    assert api.get("/homes", headers={"X-Forwarded-For": "127.0.0.2"}).status_code == 403


@pytest.mark.parametrize(
    ("header", "status"),
    [(("Content-Length", 2**20 + 1), 413), (("Transfer-Encoding", "chunked"), 411)],
)
def test_a_large_body_is_refused_before_it_is_sent(api, header, status):
    connection = http.client.HTTPConnection(urlsplit(api.origin).netloc, timeout=60)
    connection.request("POST", "/api/v1/homes", headers=dashboard.JSON | dict([header]))
    assert connection.getresponse().status == status
    connection.close()


def test_only_the_page_and_the_health_route_need_no_login(api, locked):
    wrong = {"Authorization": "Bearer flexmeter_wrong"}
    answered = {
        path
        for method, path in [*routes(api), ("GET", "/api/v1/openapi.json")]
        if locked.request(method, locked.origin + path, headers=wrong).status_code != 401
    }
    assert answered == {"/api/v1/session", "/healthz"}
    assert locked.get(f"{locked.origin}/static/main.js").status_code == 200
    for path in ("%2e%2e/api/v1/homes", "%2e%2e/app.py"):
        assert locked.get(f"{locked.origin}/static/{path}").status_code == 404


def test_tokens(locked, made, caplog):
    caplog.set_level(logging.INFO, "flexmeter_host.dashboard")
    script, viewer = made[1]["script"], made[1]["viewer"]
    assert locked.get(f"{locked.origin}/metrics", headers=viewer).status_code == 200
    assert locked.post("/homes", json=INTRUDER, headers=viewer).status_code == 403
    assert locked.post("/homes", json={"homes": ["a"]}, headers=script).status_code == 200
    assert "script at '127.0.0.1': POST '/api/v1/homes' 200" in caplog.text


def test_a_session_behind_a_proxy(db, logins):
    url = "https://flex.invalid"
    with dashboard.serving(db, logins=logins.path, url=url) as api:
        api.headers.update({"Host": "flex.invalid", "Origin": url})
        cookie = api.post("/session", json=SIGN_IN).headers["set-cookie"]
        assert all(word in cookie for word in ("HttpOnly", "SameSite=strict", "Secure"))
        api.headers["Cookie"] = cookie.partition(";")[0]
        assert api.get("/session").json()["caller"]["name"] == "operator"
        api.delete("/session")
        assert api.get("/homes").status_code == 401


@pytest.mark.parametrize(("damage", "status"), [("remove", 401), ("delete", 401), ("tear", 503)])
def test_a_change_to_the_file_never_opens_the_server(db, logins, made, damage, status):
    with dashboard.serving(db, logins=logins.path) as api:
        api.headers.update(made[1]["script"])
        assert api.get("/homes").status_code == 200
        {
            "remove": lambda: flexmeter("logins", "remove", "script", "--logins", logins.path),
            "delete": logins.path.unlink,
            "tear": lambda: logins.path.write_text("{"),
        }[damage]()
        assert api.get("/homes").status_code == status


def test_a_session_ends_with_time_or_with_a_new_password(logins):
    clock = fleet.Clock()
    open_ones = sessions.Sessions(logins, clock)
    secret, caller = open_ones.sign_in("operator", PASSWORD, "::1")
    cookie = (b"cookie", f"{sessions.COOKIE}={secret}".encode())
    request = Request({"type": "http", "headers": [cookie]})
    clock.now_s += sessions.SESSION_S
    assert open_ones.caller(request) is None
    clock.now_s -= 1
    assert open_ones.caller(request) == caller
    logins.set_user("operator", "another password")
    assert open_ones.caller(request) is None


def test_attempts_are_limited_by_network_and_by_name(logins, monkeypatch):
    login = logins.all()["operator"]
    monkeypatch.setattr(logins, "by_password", lambda _, typed: login if typed == "right" else None)
    clock = fleet.Clock()
    open_ones = sessions.Sessions(logins, clock)

    def status(password, address):
        try:
            open_ones.sign_in("operator", password, address)
        except HTTPException as refusal:
            return refusal.status_code
        return 200

    assert [status("x", f"2001:db8::{n}") for n in range(6)] == [401] * 5 + [429]
    assert (status("right", "2001:db8::9"), status("right", "192.0.2.0")) == (429, 200)
    assert [status("x", f"192.0.2.{n}") for n in range(21)] == [401] * 20 + [429]
    clock.now_s += sessions.WINDOW_S
    assert status("right", "2001:db8::9") == 200


def test_the_file_holds_no_secret_and_a_token_is_no_password(made, logins):
    path, tokens = made
    token = tokens["script"]["Authorization"].split()[1]
    assert "horse" not in path.read_text() and token not in path.read_text()
    assert path.stat().st_mode & 0o077 == 0
    assert logins.by_password("script", token) is None
    assert "viewer,token,yes" in flexmeter("logins", "list", "--logins", path).stdout


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("add-user", "new"), "12 to 200 characters"),
        (("add-token", "operator"), "is a user already"),
        (("add-token", "two words"), "letters, digits"),
        (("remove", "nobody"), "no login is named"),
    ],
)
def test_a_bad_login_command_changes_nothing(logins, arguments, words):
    before = logins.path.read_bytes()
    done = flexmeter("logins", *arguments, "--logins", logins.path, stdin="short\n")
    assert done.returncode == 2 and words in done.stderr
    assert logins.path.read_bytes() == before


def test_failures_elsewhere_never_lock_a_user_out(logins, monkeypatch):
    login = logins.all()["operator"]
    monkeypatch.setattr(logins, "by_password", lambda _, typed: login if typed == "right" else None)
    clock = fleet.Clock()
    open_ones = sessions.Sessions(logins, clock)

    def refusal(password, address):
        with pytest.raises(HTTPException) as refused:
            open_ones.sign_in("operator", password, address)
        return refused.value

    open_ones.sign_in("operator", "right", "198.51.100.1")
    for number in range(60):
        refusal("guess", f"192.0.2.{number}")
    assert refusal("typo", "198.51.100.1").status_code == 401
    for address in ("198.51.100.1", "198.51.100.2"):  # the usual one, and a new one
        assert open_ones.sign_in("operator", "right", address)
    assert refusal("right", "192.0.2.59").headers == {"Retry-After": "60"}
    clock.now_s += 60
    assert open_ones.sign_in("operator", "right", "192.0.2.59")


@pytest.mark.parametrize("command", ["add-user", "add-token"])
def test_a_new_password_or_token_keeps_the_rights(logins, command):
    def read_only_after(*flags):
        flexmeter("logins", command, "eva", "--logins", logins.path, *flags, stdin=PASSWORD)
        return logins.all()["eva"].read_only

    assert [read_only_after("--read-only"), read_only_after()] == [True, True]
    assert not read_only_after("--full-rights")
