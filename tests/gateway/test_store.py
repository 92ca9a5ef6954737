"""The files on flash: their bytes, their limits, and what damage does to them."""

from flexmeter.checks import Invalid
from flexmeter_gateway.store.changes import ChangeLog
from flexmeter_gateway.store.disk import SPARE_BYTES, Disk
from flexmeter_gateway.store.intervals import IntervalStore
from flexmeter_gateway.store.owner import claim
from flexmeter_gateway.store.records import NewerFormat, pack, read_records
from support.failing_card import FailingCard
from support.portable import Random, raises, scratch_dir, utc

T0 = utc("2022-03-07")
NONE = (None, 0)


def test_format_1_opens():
    """These bytes are what released gateways have written. They never change."""
    disk = Disk(scratch_dir())
    disk.replace(
        "intervals-00003176",
        bytes.fromhex("f1e8010400f19e706e680c0000" + "ff" * 14 + "844b1300c221ffff1efb75b8aefd"),
    )
    disk.replace("changes-00000001", bytes.fromhex("f1e8010b003b20c86800a8226200a4139a02c513"))
    store, first_s = IntervalStore(disk), 3176 * 6 * 86400
    assert store.power_w("heat_pump", first_s, 3) == [None, 1234, None]
    assert store.power_w("house", first_s + 900, 1) == [-56]
    assert store.covered_s("house", first_s + 900, 1) == [450]
    assert store.outdoor_cc(first_s + 900, 1) == [-1250]
    assert list(ChangeLog(disk).records()) == [(first_s, 0, 1234), (first_s + 70, 2, -1250)]
    assert disk.corrupt_records == 0


def test_a_later_format_is_refused():
    disk = Disk(scratch_dir())
    disk.replace("intervals-00003176", pack(b"1234", version=2))
    with raises(NewerFormat, "format 2"):
        IntervalStore(disk)


def test_damage_costs_only_the_record_it_hits():
    disk, random = Disk(scratch_dir()), Random(2)
    payloads = [random.bytes(1 + random.below(400)) for _ in range(5)]
    data = b"".join(pack(payload) for payload in payloads)
    for _ in range(150):
        damaged = bytearray(data)
        damaged[random.below(len(data))] ^= 1 + random.below(255)
        disk.replace("file", damaged)
        found = list(read_records(disk, "file"))
        assert len(found) == 4 and all(payload in payloads for payload in found)
    assert disk.corrupt_records == 150


def test_records_after_a_torn_one_are_read():
    disk = Disk(scratch_dir())
    for cut in range(1, 14):
        disk.replace("file", pack(b"first") + pack(b"second")[:cut] + pack(b"third"))
        assert list(read_records(disk, "file")) == [b"first", b"third"]


def test_a_damaged_interval_is_missing_not_wrong():
    disk, random = Disk(scratch_dir()), Random(3)
    store = IntervalStore(disk)
    for index in range(8):
        store.put(T0 + index * 900, (100 + index, 900), NONE, None)
    name = disk.names("intervals")[0]
    data = disk.read(name)
    for at in range(len(data) - 8 * 14, len(data)):
        disk.replace(name, data[:at] + bytes([data[at] ^ 1 << random.below(8)]) + data[at + 1 :])
        found = store.power_w("heat_pump", T0, 8)
        assert found.count(None) == 1
        assert all(value in (None, 100 + index) for index, value in enumerate(found))


def test_180_days_are_kept_in_248_kib():
    disk = Disk(scratch_dir())
    store = IntervalStore(disk)
    for day in range(200):
        store.put(T0 + day * 86400 + 85500, (day, 900), NONE, None)
        if day >= 180:
            assert store.power_w("heat_pump", T0 + (day - 180) * 86400 + 85500, 1) == [day - 180]
    sizes = [disk.size(name) for name in disk.names("")]
    assert len(sizes) == 31 and max(sizes) <= 8184
    store.put(T0 + 4000 * 86400, (1, 900), NONE, None)
    assert len(disk.names("")) == 31


def test_the_change_log_round_trips_and_keeps_to_its_limit():
    disk, random = Disk(scratch_dir()), Random(4)
    log, written, time_s = ChangeLog(disk, limit_kib=32), [], T0
    for _ in range(12000):
        time_s += random.below(100)
        written.append((time_s, random.below(4), random.below(2000001) - 1000000))
        log.add(*written[-1])
        if log.batch_is_full:
            log.flush()
    log.flush()
    kept = list(log.records())
    assert len(disk.names("")) == 4 and len(kept) > 3000
    assert kept == written[-len(kept) :]


def test_a_filling_disk_sheds_the_oldest_change_log_first():
    disk = Disk(scratch_dir())
    disk.free_bytes = lambda: SPARE_BYTES + 20000 - sum(map(disk.size, disk.names("")))
    log = ChangeLog(disk)
    disk.shed = log.shed
    IntervalStore(disk).put(T0, (5, 900), NONE, None)
    for index in range(12000):
        log.add(T0 + index, 0, index)
        if log.batch_is_full:
            log.flush()
    assert "changes-00000001" not in disk.names("") and disk.free_bytes() >= SPARE_BYTES
    assert IntervalStore(disk).power_w("heat_pump", T0, 1) == [5]


def test_another_homes_data_is_refused():
    disk = Disk(scratch_dir())
    claim(disk, "h1")
    claim(disk, "h1")
    with raises(Invalid, "data of h1"):
        claim(disk, "h2")


def test_a_failed_read_is_never_empty_but_a_bad_sector_in_history_is_at_last_damage():
    disk, quarter = Disk(scratch_dir()), [0]
    disk.uptime_ms = lambda: quarter[0] * 900000
    history, reports, is_bad = "intervals-00000001", "outbox-00000001", [False]
    for name in (history, reports):
        disk.replace(name, b"sound, bad")
    with FailingCard(lambda call, name: is_bad[0]):
        for quarter[0] in list(range(0, 400, 10)) + list(range(400, 424)):  # now and then; always
            for name in (history, reports):
                is_bad[0] = False
                assert disk.read(name, 0, 5) == b"sound"
                is_bad[0] = True
                with raises(OSError):
                    disk.read(name, 7)
        assert (disk.read(history, 7), disk.corrupt_records) == (b"", 1)
        with raises(OSError):
            disk.read(reports, 7)
    assert disk.read(history, 7) == b"bad" and history not in disk.unreadable


def test_a_folder_whose_owner_cannot_be_read_is_not_claimed():
    disk = Disk(scratch_dir())
    claim(disk, "h1")
    with FailingCard(lambda call, name: call == "read"):
        claim(disk, "h2")
    with raises(Invalid, "data of h1"):
        claim(disk, "h2")
