"""On real Mosquitto, under deploy/'s configuration, a home is confined to its own topics."""

import pytest

from support.secure_broker import SecureBroker, password_of

V1 = "flexmeter/v1/"


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with SecureBroker(tmp_path_factory.mktemp("broker")) as broker:
        yield broker


def send(client, *topics):
    for topic in topics:
        client.publish(V1 + topic, b"{}", qos=1).wait_for_publish(30)


def first_heard(client):
    """Messages keep their order, so a forbidden one sent earlier would come first."""
    return client.inbox.get(timeout=30).topic.removeprefix(V1)


def test_a_home_cannot_write_as_another(broker):
    with broker.client("aggregator", "#") as aggregator, broker.client("h1", "none") as home:
        send(home, "h2/up/report", "h2/up/health", "h1/up/report")
        assert first_heard(aggregator) == "h1/up/report"


def test_a_home_cannot_dispatch_events_or_acknowledge(broker):
    with (
        broker.client("aggregator", "none") as aggregator,
        broker.client("h1", "#") as one,
        broker.client("h2", "#") as two,
    ):
        send(one, "h2/down/event", "h1/down/event", "h2/down/ack")
        send(aggregator, "h1/down/want", "h2/down/want")
        assert (first_heard(one), first_heard(two)) == ("h1/down/want", "h2/down/want")


@pytest.mark.parametrize("topics", ["#", V1 + "+/+/+", "$share/workers/#"])
def test_a_home_cannot_read_another(broker, topics):
    with (
        broker.client("aggregator", "none") as aggregator,
        broker.client("h1", topics) as one,
        broker.client("h2", "none") as two,
    ):
        send(two, "h2/up/report")
        send(aggregator, "h2/down/event", "h1/down/want")
        assert first_heard(one) == "h1/down/want"


def test_a_home_cannot_push_another_off_by_its_client_id(broker):
    with (
        broker.client("aggregator", "none") as aggregator,
        broker.client("h2", "#", client_id="h2") as two,
        broker.client("h1", "none", client_id="h2"),
    ):
        send(aggregator, "h2/down/want")
        assert first_heard(two) == "h2/down/want"


def test_wrong_credentials_are_refused(broker):
    for user, password, port in (
        ("h1", password_of("h2"), broker.port),
        ("h3", password_of("h3"), broker.port),
        ("h1", password_of("h1"), broker.aggregator_port),
    ):
        with pytest.raises(PermissionError), broker.client(user, "#", password, port):
            pass
