"""The page's server, as a client on this computer meets it."""

import io
import json
import socket
from contextlib import closing
from http.client import HTTPConnection

import numpy as np
import pytest
from PIL import Image

from rain_core import InputError
from rain_core.view.address import free_address
from rain_core.view.saved import SavedMission
from rain_core.view.server import serving


@pytest.fixture(scope="module")
def site(mission, finish):
    made = mission(task="mapping", steps=4, robots=2, alpha=1, planner={"horizon": 2, "replan": 2})
    finish(made)
    address = free_address()

    def request(path, body=None, token=address.token, kind="application/json"):
        with closing(HTTPConnection(address.host, address.port, timeout=20)) as connection:
            headers = {"Content-Type": kind}
            connection.request("POST" if body else "GET", f"/{token}/{path}", body, headers)
            answer = connection.getresponse()
            return answer.status, answer.read()

    with serving(address, SavedMission(made.recording.trace)):
        yield address, request, made.recording.trace


@pytest.mark.parametrize("path", ["", "stage", "frame", "map", "page.js", "command"])
def test_nothing_answers_without_the_token(site, path):
    address, request, _ = site
    body = '{"name": "stop"}' if path == "command" else None
    assert request(path, body)[0] in (200, 409)
    for token in ("", address.token[:-1], address.token.swapcase(), "%C3%A9"):
        assert request(path, body, token)[0] == 403


def test_bad_requests_are_told_why(site):
    _, request, _ = site
    assert request("frame?index=5") == (400, b"index: use 0 to 4")
    assert request("../server.py")[0] == request("server.py")[0] == 404
    assert request("command", '{"name": "stop"}', kind="text/plain")[0] == 400
    assert request("command", "[1]")[0] == request("command", "{")[0] == 400


def test_each_frame_has_the_robots_and_the_map_of_its_step(site):
    _, request, trace = site
    for index, (frame, belief) in enumerate(zip(trace.frames, trace.beliefs(), strict=True)):
        robots = json.loads(request(f"frame?index={index}")[1])["robots"]
        assert [robot["place"] for robot in robots] == frame.poses[:, :2].tolist()
        assert [r["name"] for r in robots if "attacked" in r["flags"]] == list(frame.attacked)
        with Image.open(io.BytesIO(request(f"map?index={index}")[1])) as image:
            assert np.array_equal(np.asarray(image)[..., 0] > 240, belief.free)


def test_a_client_that_hangs_holds_up_no_other(site):
    address, request, _ = site
    with socket.create_connection(address[:2]) as stalled:
        stalled.sendall(f"GET /{address.token}/fra".encode())
        assert request("stage")[0] == 200


def test_addresses(site):
    first, second = free_address(), free_address("localhost")
    assert (first.host, len(first.token)) == ("127.0.0.1", 24)
    assert first.token != second.token
    assert free_address(str(first.port)).port == first.port
    for wanted, cause in (
        (str(site[0].port), "cannot listen"),
        ("a:b", "not HOST"),
        ("70000", "not"),
    ):
        with pytest.raises(InputError, match=cause):
            free_address(wanted)
