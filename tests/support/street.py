"""Real gateways, wired to the real aggregator's ingest and dispatch, on one clock that moves."""

from faults.home import Home, Site, settings
from flexmeter.events import Event
from flexmeter_gateway.store.disk import Disk
from flexmeter_gateway.store.intervals import IntervalStore
from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.ingest.batch import Ingest
from flexmeter_host.aggregator.programme import dispatch, events, homes
from support.fakes import FakeLink
from support.portable import scratch_dir, utc

HOUR, DAY = 3600, 86400
FRIDAY = utc("2022-03-11")
NOON = FRIDAY + 12 * HOUR
IDLE_W = 20


def usual_w(time_s):
    """Each day has a level of its own: 1,000 W plus 100 W for each step of a shuffled 0 to 10."""
    return 1000 + 100 * (time_s // DAY * 7 % 11)


class _Wire(FakeLink):
    def __init__(self, street, name):
        super().__init__()
        self.street, self.name = street, name

    def service(self):
        self.street.dispatch()
        return self.connection

    def publish(self, topic, payload, retain=False):
        if self.connection:
            self.inbox += self.street.ingest.handle([(topic, payload, False)])
        return bool(self.connection)


class Neighbour(Home):
    """Its pump draws `usual_w` times `factor`, unless it is blocked."""

    def __init__(self, street, name, days, **config):
        folder, self.factor = scratch_dir(), 1
        store = IntervalStore(Disk(folder))
        for time_s in range(street.now_s - days * DAY, street.now_s, 900):
            store.put(time_s, (usual_w(time_s), 900), (None, 0), 250)
        baseline = {"also": [], "rebound_max_slots": 2} | config.pop("baseline", {})
        control = {"enabled": True, "min_run_s": 0}
        given = settings(home=name, poll_s=60, control=control, baseline=baseline, **config)
        link, site = _Wire(street, name), Site(load_w=self.load_w)
        super().__init__(given, lambda: Disk(folder), street.now_s, link, site)

    def load_w(self, time_s):
        return IDLE_W if self.site.pump.blocked else round(usual_w(time_s) * self.factor)

    def unplug(self):
        self.link.connection = 0

    def plug_in(self):
        self.link.connection = 2


class Street:
    def __init__(self, path, now_s=NOON):
        self.now_s, self.homes = now_s, {}
        self.db = Database(path, lambda: self.now_s)
        self.ingest = Ingest(self.db)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.db.close()

    def add(self, name, days=21, **config):
        homes.register(self.db, [name])
        self.homes[name] = Neighbour(self, name, days, **config)
        return self.homes[name]

    def call(self, name, start_s, hours=1, direction="decrease", **options):
        made = Event(name, start_s, start_s + round(hours * HOUR), direction)
        events.create(self.db, made, **options)
        return made

    def dispatch(self):
        """A message to a home that is away is lost, as at a broker with clean sessions."""
        for topic, payload in dispatch.take_due(self.db):
            home = self.homes.get(topic.split("/")[2])
            if home and home.link.connection:
                home.link.inbox.append((topic, payload))

    def run_until(self, until_s):
        while self.now_s < until_s:
            self.now_s = min(until_s, self.now_s + 60)
            for home in self.homes.values():
                home.run_until(self.now_s)

    def run_for(self, seconds):
        self.run_until(self.now_s + seconds)
