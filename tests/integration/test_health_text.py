"""What `status` tells a technician of a gateway in trouble."""

from flexmeter_gateway.doctor.health_text import health_lines
from support.failing_card import FailingCard
from support.witnessed import Witnessed


def test_a_failed_card_and_a_changed_setpoint_are_named():
    home = Witnessed(1)
    home.run_for(0)
    with FailingCard(lambda call, name: True):
        health = home.gateway.health.message()
    health["control"]["saved"] = [{"address": 0, "earlier": 215, "ours": 195}]
    text = "\n".join(health_lines(health))
    assert "CANNOT BE READ (disk: " in text and "register 0 changed from 215 to 195" in text
