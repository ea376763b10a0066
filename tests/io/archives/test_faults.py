"""Each fault of a service gives the whole list or a clear error, and nothing bad is kept."""

import re
import threading
import time
from email.utils import formatdate

import pytest

from fastzdm import FastzdmWarning
from fastzdm.datatypes.images import Ellipse
from fastzdm.io.archives import replies, services
from fastzdm.io.archives.reader import ARCHIVES, AT_ONCE, search_all
from tests.io.archives.services import DEC, RA, is_whole_cone, tap_error
from tests.io.samples import refusal

BOTH = pytest.mark.parametrize("archive", ["legacy", "panstarrs"])
COUNT = 30


@pytest.fixture(autouse=True)
def field(service):
    service.sky.scatter(service.sky.add, COUNT)
    service.sky.scatter(service.sky.add_stacked, COUNT)


def search(archive, radius=60):
    return search_all(ARCHIVES[archive], {"A": Ellipse(RA, DEC, 0.5, 0.5)}, radius)[0][-1]


def count(archive):
    return len(set(next(iter(search(archive).rows.values()))))


def at_first(service, times, fault):
    service.fault = lambda *both: fault(*both) if len(service.asked) <= times else None


PASSING = {
    "429": lambda *_: {"status": 429},
    "503": lambda *_: {"status": 503, "body": "<html>down</html>"},
    "cut short": lambda _, body: {"body": body[: len(body) // 2]},
    "was cut short": lambda _, body: {"body": body[:-99], "headers": {"Content-Length": len(body)}},
    "reply was cut short": lambda *_: {"body": ""},
}


@BOTH
@pytest.mark.parametrize("cause", PASSING)
def test_a_passing_fault_is_outlasted_and_a_lasting_one_named(service, archive, cause):
    service.fault = PASSING[cause]
    said = refusal(search, archive)
    assert cause in said
    assert "Try again later" in said
    assert (len(service.asked), service.kept()) == (5, [])
    at_first(service, 5 + 4, PASSING[cause])
    assert count(archive) == COUNT


@pytest.mark.parametrize("wait", [lambda: "1", lambda: formatdate(time.time() + 2, usegmt=True)])
def test_retry_after_is_honoured(service, wait):
    at_first(service, 1, lambda *_: {"status": 429, "headers": {"Retry-After": wait()}})
    start = time.monotonic()
    assert count("panstarrs") == COUNT
    assert time.monotonic() - start >= 1


def test_a_very_long_pause_is_left_to_the_user(service):
    service.fault = lambda *_: {"status": 503, "headers": {"Retry-After": "3600"}}
    assert "a pause of 60 minutes. Try again later" in refusal(search, "legacy")
    assert len(service.asked) == 1


@BOTH
def test_a_timeout(service, archive, monkeypatch):
    monkeypatch.setattr(replies, "TIMEOUT_SECONDS", 0.2)
    service.fault = lambda *_: time.sleep(0.5)
    assert "timed out" in refusal(search, archive)
    assert service.kept() == []


@BOTH
@pytest.mark.parametrize("fault", [lambda *_: time.sleep(0.5), lambda *_: {"status": 504}])
def test_a_timeout_on_a_wide_cone_says_what_avoids_it(service, archive, fault, monkeypatch):
    monkeypatch.setattr(replies, "TIMEOUT_SECONDS", 0.2)
    service.fault = fault
    said = refusal(search, archive, None)
    assert "602 arcsec may be too wide" in said and "`radius`, which skips this search" in said
    assert 'catalogue = "glade"' in refusal(search, archive, 900)
    assert "Try again later" in refusal(search, archive, 60)


@BOTH
@pytest.mark.parametrize(
    "body", ["No column\n rKron: limit", "<p>No column <b>rKron:</b> limit</p>"]
)
def test_an_http_error_has_the_servers_own_words(service, archive, body):
    service.fault = lambda *_: {"status": 422, "body": body}
    assert "answered 422: 'No column rKron: limit'. The service may" in refusal(search, archive)


def test_northern_fields_have_photometric_redshifts_and_earlier_fits_keep_theirs(service, tmp_path):
    north = Ellipse(180.0, 50.0, 0.5, 0.5)
    service.sky.scatter(service.sky.add, COUNT, centre=(180.0, 50.0), z_phot_median=0.3)

    def redshifts():
        return search_all(ARCHIVES["legacy"], {"A": north}, 60)[0][-1]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(services.Legacy, "query", services.Legacy.earlier_query)
        earlier = redshifts()
    assert not (earlier.rows["z_phot_median"] > 0).any()
    assert (redshifts().rows["z_phot_median"] == 0.3).all()
    (tmp_path / replies.KEPT_FILE).write_bytes(replies.packed(r.record for r in earlier.replies))
    with replies.kept_replies(tmp_path):
        assert not (redshifts().rows["z_phot_median"] > 0).any()


@pytest.mark.parametrize(
    ("archive", "change", "cause"),
    [
        ("legacy", lambda _: tap_error("canceling statement"), "reports 'canceling statement'"),
        (
            "legacy",
            lambda b: b.replace("</TABLE>", '</TABLE><INFO name="QUERY_STATUS" value="ERROR"/>'),
            "the service reports",
        ),
        ("legacy", lambda b: re.sub("<TR>.*\n", "", b, count=1), "cut short"),
        ("legacy", lambda b: b.replace('"flux_r"', '"flux_R2"'), "no column flux_r"),
        ("legacy", lambda b: b.replace('"arcsec"', '"deg"'), "shape_r is now in deg"),
        ("legacy", lambda b: b.replace("<TD>-40.", "<TD>40."), "lies where it was asked"),
        ("legacy", lambda _: "<html>Please log in</html>", "not a VOTable: '<html>Please"),
        ("panstarrs", lambda _: '{"status": "ERROR", "msg": "deadlock"}', "deadlock"),
        ("panstarrs", lambda _: '{"error": "deadlock", "data": []}', "deadlock"),
        ("panstarrs", lambda b: b.replace("rKronMag", "rKron"), "no column rKronMag"),
        ("panstarrs", lambda b: b.replace("21.0,", '"bright",'), "does not hold numbers"),
        ("panstarrs", lambda b: b.replace("21.0,", "", 1), "sent no table"),
        ("panstarrs", lambda _: "<html>Please log in</html>", "not JSON"),
    ],
)
def test_an_error_inside_a_200(service, archive, change, cause):
    service.fault = lambda _, body: {"body": change(body)}
    assert cause in refusal(search, archive)
    assert service.kept() == []


def test_the_row_limit_whether_announced_or_not(service, monkeypatch):
    service.most_rows = 20
    assert "limit of 20 rows. Search a smaller radius" in refusal(search, "legacy")
    monkeypatch.setattr(services, "MOST_ROWS", 10)
    service.fault = lambda _, body: {"body": body.replace("OVERFLOW", "OK")}
    assert "limit of 10 rows" in refusal(search, "legacy")
    assert service.kept() == []


def test_every_page_is_read_however_short_the_service_makes_them(service):
    service.most_rows = 7
    service.fault = lambda request, _: {"status": 400} if "page=3" in request else None
    assert "answered 400" in refusal(search, "panstarrs")
    assert service.kept() == []
    service.fault = lambda *_: None
    assert count("panstarrs") == COUNT


def test_a_service_that_ignores_the_page(service, monkeypatch):
    first = []
    service.fault = lambda _, body: first.append(body) or {"body": first[0]}
    with monkeypatch.context() as patch:
        patch.setattr(services, "PAGE_ROWS", 10)
        assert "pages do not come to an end" in refusal(search, "panstarrs")
    first.clear()
    assert len(search("panstarrs").rows["objID"]) == COUNT


def test_auto_does_not_take_a_failure_for_the_edge_of_a_survey(service):
    service.fault = lambda request, _: {"status": 500} if "SELECT" in request else None
    assert "Legacy Surveys DR10" in refusal(search, "auto")


@BOTH
def test_a_reply_is_kept_and_a_damaged_one_is_asked_for_again(service, archive):
    first = search(archive).replies[0]
    service.asked.clear()
    service.sky.legacy.reverse()
    assert (search(archive).replies[0].checksum, service.asked) == (first.checksum, [])
    (file,) = service.kept()
    file.write_text(file.read_text().replace("326.1", "326.2", 1))
    with pytest.warns(FastzdmWarning, match="asking the archive again"):
        assert search(archive).replies[0].checksum == first.checksum


def test_only_rank_0_connects(service, monkeypatch):
    monkeypatch.setenv("PMI_RANK", "1")
    assert "only rank 0 connects" in refusal(search, "legacy")
    assert service.asked == []
    monkeypatch.setenv("PMI_RANK", "0")
    search("legacy")
    monkeypatch.setenv("PMI_RANK", "1")
    assert count("legacy") == COUNT


def test_few_requests_at_a_time(service):
    places = {str(k): Ellipse(RA, DEC + k * 1e-5, 0.5, 0.5) for k in range(12)}
    allowed, crowded = threading.Semaphore(AT_ONCE), []

    def slow(*_):
        crowded.append(not allowed.acquire(blocking=False))
        time.sleep(0.02)
        allowed.release()

    service.fault = slow
    search_all(ARCHIVES["legacy"], places, None)
    assert (sum(map(is_whole_cone, service.asked)), any(crowded)) == (12, False)


def test_no_network(service):
    service.shutdown()
    service.server_close()
    assert "no connection. On a machine with a network" in refusal(search, "legacy")
