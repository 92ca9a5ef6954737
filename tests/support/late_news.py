"""A home whose gateway is away when its event is called off, or becomes its rest day."""

from flexmeter_host.aggregator.programme import events, resting
from flexmeter_host.household import links
from support import dashboard
from support.street import NOON

START, END = NOON + 900, NOON + 2700
HEARS = {"before": START - 300, "during": START + 600, "after": END + 1800}


def miss(street, news, hears):
    """Runs until the gateway has been back for a while. Returns the event and the household."""
    db, gateways = street.db, [street.add(name, days=10) for name in "ab"]
    friday = {"days": "Fri", "start": "12:15", "end": "12:45", "direction": "decrease"}
    with dashboard.serving(db) as api:
        made = api.post("/schedules", json={"name": "w", "timezone": "UTC", "events": [friday]})
        event = made.json()[0]["id"]
        street.run_for(120)
        for gateway in gateways:
            gateway.unplug()
        if news == "cancelled":
            events.cancel(db, event)
        else:
            api.patch("/schedules/w", json={"rest_one_in": 2})
    with db.read() as connection:
        (home,) = resting.resting_homes(connection, NOON) or ["a"]
    if hears:
        street.run_until(HEARS[hears])
        assert street.homes[home].site.pump.blocked == (hears == "during")
        street.homes[home].plug_in()
    street.run_until(END + 2400)
    resting.ask_for_energy(db)
    street.run_for(600)
    return event, links.holder(db, links.make(db, [home])[home], "page")
