"""Any bytes give a value or a named error, in every parser of the gateway and lib.

Each parser gets sound input, noise, and sound input that is changed as bytes or as JSON.
"""

import json

from faults import wire_parsers
from faults.home import DEVICES, event_at
from flexmeter.baselines import make_method
from flexmeter.calendar import Calendar, Holidays
from flexmeter.checks import Invalid
from flexmeter.messages import decode_down, encode, split_topic
from flexmeter.settings import FIELDS, Settings
from flexmeter.zone import RuleZone
from flexmeter_gateway.config import load_config
from flexmeter_gateway.devices.profile_config import load_profile, profile_names, resolve_profile
from flexmeter_gateway.store.changes import ChangeLog
from flexmeter_gateway.store.disk import Disk
from flexmeter_gateway.store.intervals import IntervalStore
from flexmeter_gateway.store.records import pack, read_records
from flexmeter_gateway.updates.sealing import Seal
from support.fakes import config_with
from support.portable import MICROPYTHON, Random, scratch_dir

T0 = 1799712000
_ODD = (None, True, -1, 0, 1 << 31, 1 << 70, 1.5, 1e300, "", " ", "é", "\0", "9" * 30, "a" * 300)
_ODD += ([], [None], [[]], [1, 2], ["a"], {}, {"a": None})
_PIECES = (b'"', b"-", b"\\", b"\\ud800", b"{", b"[", b",", b":", b"/", b"NaN", b"1e999", b"\xff")
_PIECES += (b"\0", b"9" * 25, b"[" * 500, b"\xef\xbb\xbf", b"\xc3", b" ", b"\n", b"\xd9\xa3")


def changed_bytes(data, random):
    for _ in range(1 + random.below(3)):
        at = random.below(len(data) + 1)
        piece = (b"", random.bytes(1), _PIECES[random.below(len(_PIECES))])[random.below(3)]
        data = data[:at] + piece + data[at + (0, 1, 1, 4, len(data))[random.below(5)] :]
    return data


def changed_json(value, random):
    if not value or not isinstance(value, (dict, list)) or not random.below(6):
        return _ODD[random.below(len(_ODD))]
    keys = sorted(value) if isinstance(value, dict) else range(len(value))
    key = keys[random.below(len(keys))]
    if random.below(8):
        value[key] = changed_json(value[key], random)
    else:
        value.pop(key)
    return value


def _text(data):
    try:
        return data.decode()
    except UnicodeError:
        return "".join(map(chr, data))


def _json(data):
    try:
        return json.loads(_text(data))
    except (ValueError, RuntimeError):
        raise Invalid("json: not this parser's to read")


def _zone(data):
    calendar = Calendar(RuleZone(_text(data)))
    for time_s in (T0, T0 + 180 * 86400):
        assert calendar.day_start(calendar.day(time_s)) <= time_s


def _holidays(data):
    assert (T0 // 86400 in Holidays(_text(data).split(";"))) in (True, False)


def _profile(data):
    profile = _json(data)
    if isinstance(profile, dict):  # text would be taken for a path
        resolve_profile(profile, {}, "device")


def _settings(data):
    make_method(Settings(_json(data)))


def _config_file(folder):
    from flexmeter_gateway.ports.linux.files import read_config

    def read(data):
        with open(folder + "/gateway.json", "wb") as file:
            file.write(data)
        read_config(folder + "/gateway.json")

    return read


def _stored(disk):
    """These parsers name no error: they step over damage, and must give nothing that is wrong."""
    payloads = [b"first", b"x" * 600, b"\xf1\xe8\x01"]
    store = IntervalStore(disk)
    first_s = T0 // 518400 * 518400
    for index in range(8):
        store.put(first_s + 900 * index, (index, 900), (None, 0), index)
    name = disk.names("intervals")[0]

    def records(data):
        disk.replace("file", data)
        assert all(payload in payloads for payload in read_records(disk, "file"))

    def intervals(data):
        disk.replace(name, data)
        found = IntervalStore(disk).power_w("heat_pump", first_s, 9)
        assert all(value in (None, index) for index, value in enumerate(found))
        store.extents()

    def changes(data):
        disk.replace("changes-00000001", pack(data))  # behind a sound checksum
        assert all(0 <= channel < 4 for _, channel, _ in ChangeLog(disk).records())

    yield "records", records, [b"".join(map(pack, payloads))]
    yield "interval file", intervals, [disk.read(name)]
    yield "change log", changes, [bytes.fromhex("00a8226200a4139a02c513")]


def parsers():
    """Each with its name and some sound input."""
    config = config_with(devices=DEVICES, control={"enabled": True}, wifi={"ssid": "x"})
    config = json.dumps(dict(config, holidays=["12-25"], board={"led_pin": 2})).encode()
    yield "configuration", lambda data: load_config(_text(data)), [config]
    if not MICROPYTHON:
        encodings = ("utf-8-sig", "utf-16", "utf-32-be")
        samples = [config.decode().encode(each) for each in encodings]
        yield "configuration file", _config_file(scratch_dir()), samples
    yield "profile", _profile, [json.dumps(load_profile(n)).encode() for n in profile_names()]
    given = dict({key: field[1] for key, field in FIELDS.items()}, method="ceps")
    yield "baseline settings", _settings, [json.dumps(given).encode(), b'{"method":"high4of5"}']
    yield "time zone", _zone, [b"CET-1CEST,M3.5.0,M10.5.0/3", b"<+0545>-5:45", b"UTC0"]
    yield "holidays", _holidays, [b"12-25;2027-05-06;easter;easter-2"]
    yield "topic", lambda data: split_topic(_text(data)), [b"flexmeter/v1/h1/down/event"]
    for kind, message in (
        ("event", dict(event_at(T0), cancelled=False)),
        ("ack", {"event": "e1", "rev": 1, "stage": "final"}),
        ("want", {"start": T0, "count": 4}),
    ):
        yield kind + " message", lambda data, kind=kind: decode_down(kind, data), [encode(message)]
    seal = Seal("ab" * 32, "h1")

    def update(data):
        message = _json(data)
        assert not isinstance(message, dict) or seal.unwrap("down", message) == {"serial": 1}

    yield "update message", update, [encode(seal.wrap("down", {"serial": 1}))]
    yield from _stored(Disk(scratch_dir()))
    yield from wire_parsers.parsers()


def inputs(samples, random, count):
    for index in range(count):
        sample = samples[random.below(len(samples))]
        if index % 10 == 0:
            yield random.bytes(random.below(60))
        elif index % 2 and sample[:2] == b'{"':
            yield json.dumps(changed_json(json.loads(sample), random)).encode()
        else:
            yield changed_bytes(sample, random)


def run(tally):
    random, count, names = Random(tally.seed), 3000 if tally.full else 120, []
    for name, parse, samples in parsers():
        names.append(name)
        for sample in samples:
            parse(sample)
        for data in inputs(samples, random, count):
            try:
                parse(data)
            except wire_parsers.NAMED + (Invalid,) as error:
                tally.require(str(error), "%s gave an error without a word" % name)
            except Exception as error:
                tally.require(False, "%s: %r for %r" % (name, error, data[:400]))
    tally.tried("%d inputs each: %s" % (count, ", ".join(names)))
