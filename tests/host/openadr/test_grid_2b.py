"""OpenADR 2.0b against openleadr's VTN, which goes by the real clock: events are tomorrow's."""

import time
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from openleadr import messaging
from openleadr.utils import certificate_fingerprint

from flexmeter_host.aggregator.programme import events
from flexmeter_host.field.pilot import authority
from support.grid import HOMES, Rig
from support.vtn2 import VEN_ID, Vtn2, event

DAY_S = (int(time.time()) // 86_400 + 1) * 86_400
FIVE = DAY_S + 17 * 3600
POWER = {"hertz": 50, "voltage": 230, "ac": True}
GOOD, PARTIAL = "Quality Good - Non Specific", "Quality Uncertain - Sub Normal"


def dispatch(kind="delta", scale="k"):
    unit = {"name": "powerReal", "description": "RealPower", "unit": "W", "scale": scale}
    measurement = unit | {"power_attributes": POWER}
    return {"signal_name": "LOAD_DISPATCH", "signal_type": kind, "measurement": measurement}


def message(kind, **payload):
    response = {"response_code": 200, "response_description": "OK", "request_id": "q"}
    usual = {"vtn_id": "VTN", "ven_id": VEN_ID, "request_id": "q", "response": response}
    return 200, messaging.create_message(kind, **usual | payload).encode()


def answer_once(vtn, kind, answer):
    waiting = [answer]
    vtn.before = lambda asked: asked == kind and waiting and waiting.pop()


def qualities(vtn):
    (report,) = vtn.messages("oadrUpdateReport")[-1]["reports"]
    return {each["report_payload"]["data_quality"] for each in report["intervals"]}


@pytest.fixture
def vtn():
    with Vtn2() as vtn:
        yield vtn


@pytest.fixture
def rig(db, vtn):
    db.clock.now_s = DAY_S
    with closing(Rig(db, vtn, "2.0b", DAY_S)) as rig:
        yield rig


def test_an_event_is_taken_changed_and_cancelled(rig, vtn, db):
    vtn.put(event("e", FIVE))
    assert rig.run() == rig.run() == [(17, 18)]
    vtn.put(event("e", FIVE, -1.5, -3, signal=dispatch(), version=1))
    assert rig.run() == [(17, 18, 1.5), (18, 19, 3)]
    vtn.server.cancel_event(VEN_ID, "e")
    assert rig.run() == rig.run() == []
    assert vtn.answers() == [("e", version, "optIn", 200) for version in (0, 1, 2)]
    assert vtn.server.events[VEN_ID] == [] and events.find(db).total == 2
    assert len(vtn.messages("oadrCreatePartyRegistration")) == 1


def test_a_refusal_is_an_opt_out_with_its_reason(rig, vtn):
    cases = {
        "off_quarter": (event("", FIVE + 60), 200),
        "unending": (event("", FIVE, minutes=7), 200),
        "test": (event("", FIVE, about={"test_event": True}), 200),
        "other_program": (event("", FIVE, about={"market_context": "oadr://summer"}), 200),
        "unknown_signal": (event("", FIVE, -1, signal=dispatch("setpoint")), 460),
        "unknown_unit": (event("", FIVE, -1, signal=dispatch(scale="m")), 460),
        "out_of_reach": (event("", FIVE, -1, signal=dispatch(scale="M")), 200),
        "unknown_target": (event("", FIVE, targets=[{"ven_id": VEN_ID, "resource_id": "a"}]), 462),
    }
    for reason, (refused, _) in cases.items():
        refused["event_descriptor"]["event_id"] = reason
        vtn.put(refused)
    listing = message("oadrDistributeEvent", events=vtn.server.events[VEN_ID])
    # openleadr cannot write a duration of zero.
    listing = 200, listing[1].replace(b">PT7M<", b">PT0S<")
    vtn.before = lambda kind: kind == "oadrRequestEvent" and listing
    rig.restart(program="oadr://winter")
    assert rig.run() == []
    assert [rig.received(reason).reason for reason in cases] == list(cases)
    assert sorted(vtn.answers()) == sorted((k, 0, "optOut", code) for k, (_, code) in cases.items())


def test_the_answer_follows_what_happens_here(rig, vtn, db):
    vtn.put(event("e", FIVE, targets=[{"group_id": "feeder-n"}]))
    vtn.put(event("quiet", FIVE + 7200, response_required="never"))
    assert rig.run() == [(17, 18), (19, 20)]
    assert events.cancel(db, "grid-e").group_name == "north"
    rig.run()
    assert vtn.answers() == [("e", 0, "optIn", 200), ("e", 0, "optOut", 200)]
    assert rig.received().answer == "optOut"


def test_priority_0_is_the_lowest_and_a_start_may_be_put_off(rig, vtn):
    vtn.put(event("e", FIVE, minutes=120))
    vtn.put(event("urgent", FIVE, 2, about={"priority": 5}))
    tolerance = {"tolerance": {"startafter": timedelta(minutes=10)}}
    vtn.put(event("late", FIVE + 4 * 3600 - 300, period=tolerance))
    assert rig.run() == [(17, 18, 2), (18, 19), (21, 22)]


def test_ids_stay_text(rig, vtn):
    names = ["007", "7", "a&amp;&lt;b&gt;"]
    listing = [event(name, FIVE + 3600 * n) for n, name in enumerate(names)]
    answers = {"oadrRequestEvent": message("oadrDistributeEvent", events=listing)}
    vtn.put(event("other", FIVE))
    vtn.server.events_updated.clear()
    vtn.before = answers.get
    assert "with 452" in rig.round()  # the VTN itself does not have them
    assert len(rig.booked()) == 3 and rig.received("a&<b>").events == ["grid-a_b_"]
    assert [each[0] for each in vtn.answers()] == [7, 7, "a&<b>"]  # as openleadr reads them


def test_an_older_version_is_ignored(rig, vtn):
    vtn.put(event("e", FIVE, version=3))
    rig.run()
    vtn.put(event("e", FIVE + 3600, version=2))
    assert "older version" in rig.round() and rig.booked() == [(17, 18)]


def test_what_the_vtn_stops_listing_is_cancelled(rig, vtn):
    vtn.put(event("e", FIVE))
    vtn.put(event("last", FIVE + 7200))
    rig.run()
    answer_once(vtn, "oadrPoll", message("oadrDistributeEvent", events=[event("e", FIVE)]))
    assert len(rig.run()) == 2
    vtn.delete("e")
    assert rig.run() == [(19, 20)]
    vtn.delete("last")
    assert rig.run() == []


@pytest.mark.parametrize("fault", ["http", "code", "empty", "xml", "doctype"])
def test_a_failed_listing_cancels_nothing(rig, vtn, fault):
    vtn.put(event("e", FIVE))
    rig.run()
    failed = {"response_code": 469, "response_description": "sorry"}
    nothing = message("oadrDistributeEvent", events=[])[1]
    answer = {
        "http": (500, b""),
        "code": message("oadrDistributeEvent", events=[], response=failed),
        "empty": (200, b""),
        "xml": (200, nothing[:-30]),
        "doctype": (200, nothing.replace(b"?>", b'?><!DOCTYPE x [<!ENTITY a "b">]>', 1)),
    }[fault]
    answer_once(vtn, "oadrRequestEvent", answer)
    assert "oadrRequestEvent" in rig.round()
    assert rig.booked() == rig.run() == [(17, 18)]


@pytest.mark.parametrize("is_noticed", [True, False])
def test_a_restart_of_the_vtn_loses_and_doubles_nothing(rig, vtn, db, is_noticed):
    vtn.put(event("e", FIVE))
    rig.run()
    vtn.stop()
    if is_noticed:
        assert "does not answer" in rig.round()
    vtn.start()
    assert "which is kept" in rig.round()
    vtn.put(event("e", FIVE))
    assert rig.run() == [(17, 18)] and [each.rev for each in events.find(db)] == [1]
    assert vtn.answers() == [("e", 0, "optIn", 200)] * 2
    rig.run(at=18)
    rig.report(HOMES)
    rig.run()
    assert len(vtn.readings) == 12


def test_a_lost_poll_and_a_lost_answer_are_made_up_for(rig, vtn):
    rig.run()
    vtn.put(event("e", FIVE))
    vtn.loses_answer = lambda kind: kind == "oadrPoll"
    assert "504" in rig.round() and rig.booked() == []
    vtn.loses_answer = lambda kind: kind == "oadrCreatedEvent"
    assert "504" in rig.round() and rig.received().answer is None
    vtn.loses_answer = lambda _: False
    assert rig.run() == [(17, 18)] and rig.received().answer == "optIn"


def test_figures_go_out_once_and_are_corrected(rig, vtn):
    vtn.put(event("e", FIVE, minutes=15))
    rig.run()
    rig.run(at=18)
    rig.report("ab")
    rig.run(at=19)
    assert vtn.readings == [] and rig.received().report == "withheld"
    rig.report("c")
    rig.run()
    first = [("baseline", FIVE, 1.5), ("usage", FIVE, 0.3), ("reduction", FIVE, 1.2)]
    assert vtn.readings == first and qualities(vtn) == {PARTIAL}
    rig.restart()
    rig.run()
    assert vtn.readings == first
    rig.report("def")
    rig.run()
    assert [each[2] for each in vtn.readings[3:]] == [3, 0.6, 2.4] and qualities(vtn) == {GOOD}
    assert rig.received().report == "sent"


def test_figures_wait_until_the_vtn_asks_in_a_way_that_we_can_answer(rig, vtn):
    vtn.sampling = timedelta(seconds=10)
    vtn.put(event("e", FIVE))
    assert "PT15M" in rig.round()
    assert vtn.messages("oadrCreatedReport")[0]["response"]["response_code"] == 461
    rig.round(at=18)
    rig.report(HOMES)
    rig.round()
    assert rig.received().report == "waiting" and vtn.messages("oadrUpdateReport") == []
    specifier = {
        "report_specifier_id": "flexmeter-fleet",
        "granularity": timedelta(minutes=15),
        "report_back_duration": timedelta(hours=1),
        "specifier_payloads": [{"r_id": "usage", "reading_type": "Summed"}],
    }
    request = {"report_request_id": "r1", "report_specifier": specifier}
    answer_once(vtn, "oadrPoll", message("oadrCreateReport", report_requests=[request]))
    rig.run()
    (report,) = vtn.messages("oadrUpdateReport")[0]["reports"]
    assert [each["report_payload"]["value"] for each in report["intervals"]] == [0.6] * 4
    cancel = message("oadrCancelReport", report_request_id="r1", report_to_follow=False)
    answer_once(vtn, "oadrPoll", cancel)
    rig.round()
    assert vtn.messages("oadrCanceledReport")[0]["pending_reports"] == []


def test_a_registration_that_is_denied_or_cancelled_is_shown(rig, vtn):
    vtn.put(event("e", FIVE))
    rig.run()
    dismissal = message("oadrCancelPartyRegistration", registration_id="registration")
    answer_once(vtn, "oadrPoll", dismissal)
    assert "registration" in rig.round().lower() and rig.booked() == [(17, 18)]
    rig.restart(ven_name="stranger")
    assert "ven_name" in rig.round()


def identity(folder, name, ca):
    """A certificate and its key, as openleadr takes them, and the fingerprint."""
    key = rsa.generate_private_key(65537, 2048)
    now, issuer = datetime.now(UTC), x509.load_pem_x509_certificate(ca.certificate.encode())
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    span = now - timedelta(1), now + timedelta(1)
    builder = x509.CertificateBuilder(issuer.subject, subject, key.public_key(), 1, *span)
    signer = serialization.load_pem_private_key(ca.key.encode(), None)
    pem = serialization.Encoding.PEM
    certificate = builder.sign(signer, hashes.SHA256()).public_bytes(pem)
    plain = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    (folder / f"{name}.crt").write_bytes(certificate)
    (folder / f"{name}.key").write_bytes(plain)
    files = {"cert": f"{folder}/{name}.crt", "key": f"{folder}/{name}.key"}
    return files, certificate_fingerprint(certificate)


def test_certificates_and_signatures(db, tmp_path, monkeypatch):
    monkeypatch.setattr(messaging, "REPLAY_PROTECT_MAX_TIME_DELTA", timedelta(minutes=5))
    ca = authority.new_authority()
    host = authority.new_broker_identity(ca, ["127.0.0.1"])
    tls = {}
    for key, text in {"ca_file": ca.certificate, "cert": host.certificate, "key": host.key}.items():
        (tmp_path / key).write_text(text)
        tls[f"http_{key}"] = str(tmp_path / key)
    (ours, our_print), (theirs, their_print) = (identity(tmp_path, n, ca) for n in ("ven", "vtn"))
    db.clock.now_s = DAY_S
    with Vtn2(our_print, **tls, **theirs) as vtn, closing(Rig(db, vtn, "2.0b", DAY_S)) as rig:
        vtn.put(event("e", FIVE))
        rig.restart(**ours)
        assert "CERTIFICATE_VERIFY_FAILED" in rig.round()
        rig.restart(ca=tls["http_ca_file"], vtn_fingerprint=our_print)
        assert "vtn_fingerprint" in rig.round() and rig.booked() == []
        rig.restart(vtn_fingerprint=their_print)
        assert rig.run() == [(17, 18)] and vtn.answers() == [("e", 0, "optIn", 200)]
