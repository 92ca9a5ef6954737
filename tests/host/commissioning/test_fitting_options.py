"""`probe` and `doctor` name the option that fits, for every profile that has any."""

import json
import struct
from types import SimpleNamespace

import pytest

from flexmeter_gateway.devices.config import check_devices
from flexmeter_gateway.devices.profile_config import load_profile, profile_names, resolve_profile
from flexmeter_gateway.devices.values import WORDS, Field, scale
from flexmeter_gateway.doctor import devices
from flexmeter_gateway.doctor.values import check_values
from flexmeter_gateway.modbus import wire
from flexmeter_host.field import probing
from support.cli import flexmeter
from support.fake_modbus import FakeDevice, FakeStream

TRUE = {"power_w": 1500, "import_wh": 3_500_000, "export_wh": 123_000, "outdoor_cc": -750}
TRUE |= {"indoor_cc": 2150}


@pytest.fixture
def ask(monkeypatch):
    """What `probe` prints and `doctor` finds, for a device."""
    monkeypatch.setattr(wire, "sleep_ms", lambda _: None)

    def asked(profile, fake, display_w=None, **options):
        monkeypatch.setattr(probing, "open_stream", lambda _: FakeStream({1: fake}))
        flags = [part for pair in options.items() for part in ("--option", "=".join(pair))]
        done = flexmeter("probe", "--profile", profile, "--tcp", "h", "--unit", 1, "--json", *flags)
        role = "heat_pump" if load_profile(str(profile))["kind"] == "heat_pump" else "house_meter"
        device = {"name": "d", "role": role, "profile": str(profile), "unit": 1, "options": options}
        config = {"buses": {"b": {"type": "tcp", "host": "h"}}, "devices": [device]}
        check_devices(config)
        site = SimpleNamespace(open_stream=probing.open_stream)
        displays_w = {"d": display_w} if display_w else {}
        watched = devices.watch(site, config, 0, displays_w)
        findings = [devices.check_bus(watched[0]), *check_values(watched[0], watched, displays_w)]
        assert not fake.writes
        return done, "\n".join(map(str, findings))

    return asked


def device_as(profile, options, fill=None):
    """One that has just the registers of those options."""
    fake = FakeDevice(fill=fill)
    resolved = resolve_profile(profile, options, "")
    for name, register in resolved["registers"].items():
        if name == "running":
            words = [(register["one_of"] or [register["mask"] & -register["mask"]])[0]]
        else:
            times, over = scale(register["unit"])
            raw, count = TRUE[name] * over / times, WORDS[register["type"]]
            data = round(raw).to_bytes(2 * count, signed=raw < 0)
            data = struct.pack(">f", raw) if register["type"] == "float32" else data
            words = struct.unpack(f">{count}H", data)[
                :: -1 if register["word_order"] == "low_first" else 1
            ]
            words = divmod(round(raw), 1000)[::-1] if register["type"] == "thousands" else words
        field = Field(name, register)
        fake.set(field.function, field.start, *[0] * (field.end - field.start))
        fake.set(register["function"], register["address"], *words)
    return fake


def choices():
    for name in profile_names():
        usual = resolve_profile(name, {}, "")["registers"]
        for option, offer in load_profile(name).get("options", {}).items():
            for choice in offer["choices"]:
                if resolve_profile(name, {option: choice}, "")["registers"] != usual:
                    yield name, option, choice


@pytest.mark.parametrize(("profile", "option", "choice"), [*choices()])
def test_a_device_that_needs_an_option_reads_right_or_has_it_named(ask, profile, option, choice):
    has = resolve_profile(profile, {option: choice}, "")["registers"]
    done, doctor = ask(profile, device_as(profile, {option: choice}))
    values = json.loads(done.stdout or "{}")
    read = {name: values.get(probing.shown_name(name)) for name in TRUE if name in has}
    if read != {name: TRUE[name] / (100 if "_cc" in name else 1) for name in read}:
        assert f"--option {option}={choice} gives" in done.stderr, (read, done.stderr)
        assert f"{option}={choice} gives" in doctor, doctor


@pytest.mark.parametrize("profile", profile_names())
def test_a_device_that_reads_right_is_offered_nothing(ask, profile):
    done, doctor = ask(profile, device_as(profile, {}, fill=0))
    assert "--option" not in done.stderr and "gives 1" not in doctor and "FAILED" not in doctor


def test_a_single_phase_shelly_that_answers_zeros(ask):
    done, doctor = ask("shelly-pro-3em", device_as("shelly-pro-3em", {"channel": "b"}, fill=0))
    assert "power_w: --option channel=b gives 1500 W\n" in done.stderr
    assert "channel=b gives 1500 W" in doctor and "channel=a" not in doctor


def test_a_lambda_with_the_other_generations_options(ask):
    words = {2: [50], 103: [0], 1002: [7], 1012: [1500], 1020: [0x67E0, 0x35], 5004: [210]}
    new = FakeDevice({(3, address): each for address, each in words.items()})
    done, doctor = ask("lambda-eureka", new, power="total", word_order="high_first")
    for text in ("power=inverter gives 1500 W", "word_order=low_first gives import 3500 kWh"):
        assert text in done.stderr and text in doctor
    done, doctor = ask("lambda-eureka", new)
    assert "power_w: read as with --option power=inverter" in done.stderr
    assert "1500 W, import 3500 kWh" in doctor and "warning" not in doctor


def test_a_nibe_that_says_not_available_or_differs_from_its_display(ask):
    fake = device_as("nibe-s", {"power": "averaged"})
    fake.set(4, 2166, 0, 0x8000)
    done, doctor = ask("nibe-s", fake)
    assert "power_w: not_available; --option power=averaged gives 1500 W" in done.stderr
    assert "power=averaged gives 1500 W" in doctor
    fake.set(4, 2166, 400, 0)
    assert "power=averaged gives 1500 W" in ask("nibe-s", fake, display_w=1450)[1]


def test_probe_knows_the_options_of_a_users_own_profile(ask, tmp_path):
    (tmp_path / "mine.json").write_text(json.dumps(load_profile("shelly-pro-3em") | {"name": "x"}))
    done, _ = ask(tmp_path / "mine.json", device_as("shelly-pro-3em", {"channel": "c"}))
    assert done.returncode == 1 and "--option channel=c gives 1500 W" in done.stderr


def test_probe_asks_a_busy_device_again(ask, monkeypatch):
    monkeypatch.setattr(probing, "_BUSY_WAIT_S", 0)
    for code in (5, 6):
        fake, refusals = device_as("nibe-s", {}), [code] * 4
        answer = fake.answer
        fake.answer = lambda pdu, r=refusals, a=answer: bytes((0x84, r.pop())) if r else a(pdu)
        done, _ = ask("nibe-s", fake)
        assert json.loads(done.stdout)["power_w"] == 1500 and not done.stderr
