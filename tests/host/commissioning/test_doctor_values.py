"""The doctor names what is wrong with a device, and stays quiet about one that is sound."""

import struct
from types import SimpleNamespace

import pytest

from flexmeter_gateway.devices.config import check_devices
from flexmeter_gateway.doctor import devices
from flexmeter_gateway.doctor.values import check_values
from flexmeter_gateway.modbus import wire
from support.device_rig import RTU, TCP
from support.fake_modbus import FakeDevice, FakePort

ROLES = {"pump": "heat_pump", "sub": "heat_pump_meter", "house": "house_meter"}


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    clock = SimpleNamespace(now_s=0.0, on_tick=lambda: None)

    def sleep(duration_s):
        clock.now_s += duration_s
        clock.on_tick()

    monkeypatch.setattr(
        devices, "time", SimpleNamespace(monotonic=lambda: clock.now_s, sleep=sleep)
    )
    monkeypatch.setattr(wire, "sleep_ms", lambda _: None)
    return clock


def floats(value, swapped=False):
    return struct.unpack(">HH", struct.pack(">f", value))[:: -1 if swapped else 1]


def sdm(power_w, import_kwh=1234.5, export_kwh=0, swapped=False):
    values = {0x34: power_w, 0x48: import_kwh, 0x4A: export_kwh}
    fake = FakeDevice({(4, at): floats(value, swapped) for at, value in values.items()})
    return "eastron-sdm630", fake


def nibe(power=(1500, 0), outdoor=52, running=1):
    words = {1: [outdoor], 116: [210], 1100: [running], 2166: power, 3823: [5000, 0]}
    return "nibe-s", FakeDevice({(4, at): value for at, value in words.items()})


def watched(bus=TCP, watch_s=3, alter=None, **given):
    entries = [
        {"name": name, "role": ROLES[name], "profile": profile, "unit": unit}
        for unit, (name, (profile, _)) in enumerate(given.items(), 1)
    ]
    config = {"buses": {"b": bus}, "devices": entries}
    check_devices(config)
    port = FakePort({unit: fake for unit, (_, fake) in enumerate(given.values(), 1)})
    stream = port.open_stream(bus)
    stream.alter = alter
    found = devices.watch(SimpleNamespace(open_stream=lambda _: stream), config, watch_s)
    assert not any(fake.writes for _, fake in given.values())
    return found


def verdict(displays=None, **given):
    """Of the first device."""
    everyone = watched(**given)
    findings = check_values(everyone[0], everyone, displays or {})
    assert all(each.next for each in findings if each.status in ("warning", "failed"))
    return " | ".join(f"{each.status}: {each.detail}" for each in findings)


def test_sound_devices_pass():
    assert verdict(pump=nibe(), house=sdm(1900)).startswith("ok: 1500 W, import 500 kWh")
    assert verdict({"sub": 1450}, sub=sdm(1500)).endswith("agrees with the display")
    assert verdict(pump=nibe(), sub=sdm(1500)) == "ok: indoor 21 C, outdoor 5.2 C, running"


def test_a_reversed_clamp():
    assert "failed: reads -1500 W, but a pump cannot export" in verdict(sub=sdm(-1500))
    assert verdict(house=sdm(-900)).startswith("warning: reads -900 W: the house exports")
    assert "the sign is reversed" in verdict({"house": 900}, house=sdm(-900))
    assert "more export than import" in verdict(sub=sdm(400, 2, 700))


def test_swapped_words_are_found_across_loads_and_never_seen_where_they_are_not():
    for step in range(400):
        values = 0.3 + step * 23.37, 12.34 + step * 51.17
        assert "swapped" not in verdict(sub=sdm(*values)), values
        assert not verdict(sub=sdm(*values, swapped=True)).startswith("ok"), values
    assert "swapped: the other way round it reads 1500 W" in verdict(sub=sdm(1500, swapped=True))
    assert "failed: the words of" in verdict(pump=nibe(power=(0, 1500)))


def test_a_wrong_scale():
    assert "wrong by a factor of 10" in verdict({"pump": 150}, pump=nibe())
    assert "wrong by a factor of 0.001" in verdict({"sub": 2000}, sub=sdm(2))
    assert verdict({"sub": 4500}, sub=sdm(1500)).startswith("failed: reads 1500 W, but")
    assert "failed: reads 40000 W, too much" in verdict(sub=sdm(40000))
    assert verdict({"sub": 40000}, sub=sdm(40000)).startswith("ok")
    assert "while the compressor runs" in verdict(pump=nibe(power=(15, 0)))
    assert "more than the whole house's 300 W" in verdict(pump=nibe(), house=sdm(300))


@pytest.mark.parametrize(("factor", "status"), [(1, "ok"), (10, "failed"), (0.1, "failed")])
def test_a_long_watch_compares_the_counter(clock, factor, status):
    meter = sdm(3000, 10)
    # It moves once a minute, as some do.
    kwh = lambda: 10 + factor * 3 * ((clock.now_s + 31) // 60) / 60  # noqa: E731
    clock.on_tick = lambda: meter[1].set(4, 0x48, *floats(kwh()))
    assert verdict(sub=meter, watch_s=120).startswith(status)


def test_what_cannot_be_judged_is_not_called_good():
    assert "warning: reads 3 W, too little" in verdict(sub=sdm(3))
    assert "warning: gives no outdoor_cc" in verdict(pump=nibe(outdoor=0x8000))
    assert "warning: outdoor_cc reads outdoor 300 C" in verdict(pump=nibe(outdoor=3000))
    assert "failed: gives no power_w" in verdict(sub=sdm(float("nan")))


def test_each_fault_of_the_bus_has_its_own_cure():
    def checked(meter, **settings):
        return devices.check_bus(watched(sub=meter, **settings)[0])

    dead = sdm(1500)
    dead[1].dead = True
    assert "A and B are not swapped" in checked(dead, bus=RTU).next
    assert "Modbus is switched on" in checked(dead).next
    assert verdict(sub=dead) == "skipped: needs the bus"
    assert "check the profile" in checked(("abb-b23", dead[1].__class__())).next
    garbled = checked(sdm(1500), bus=RTU, alter=lambda frame: frame[:-1] + b"?")
    assert garbled.status == "failed" and "check baud and parity" in garbled.next
    frames = iter(range(999))
    lossy = checked(sdm(1500), bus=RTU, alter=lambda frame: b"" if next(frames) == 4 else frame)
    assert lossy.status == "warning" and "lost 1 of" in lossy.detail
