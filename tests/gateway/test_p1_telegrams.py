"""P1 telegrams in each form and with each quirk, however the bytes are cut or damaged."""

from flexmeter_gateway.devices.telegram import FAULTS, TelegramReader, checksum
from support.p1 import POWER, crc, telegram
from support.portable import Random

TARIFFS = ("1-0:1.8.1(001000.001*kWh)", "1-0:1.8.2(000234.566*kWh)")
TARIFFS += ("1-0:2.8.1(000010.000*kWh)", "1-0:2.8.2(000002.500*kWh)")
TOTALS = ("1-0:1.8.0(00001234.567*kWh)", "1-0:2.8.0(00000012.500*kWh)")
ALL = {"power_w": 1250, "import_wh": 1234567, "export_wh": 12500}
DUTCH = telegram(TARIFFS + POWER + ("1-0:21.7.0(09.999*kW)", "0-1:24.2.1(1W)(00001.000*m3)"))
HOLLEY = telegram(
    TOTALS + POWER + ("0-0:98.1.0", "(", "1-0:1.8.0(1.000*kWh)", ")"), "/HLY5/ABC1", True
)
HDLC = b"\x7e\xa0\x2a\x41\x08\x83\x13\x04\x13\xe6\xe7\x00\x0f\x40\x00\x00\x00\x00\x01\x7e"


def read(data, size=100000, reader=None):
    reader = reader or TelegramReader()
    found = [reader.feed(data[at : at + size]) for at in range(0, len(data), size)]
    return [each for each in found if each is not None]


def fault_of(data):
    reader = TelegramReader()
    assert read(data, 64, reader) == []
    return FAULTS[reader.fault].split(":")[0]


def test_the_checksums_have_their_published_check_values():
    assert checksum(b"123456789") == crc(b"123456789") == 0xBB3D
    assert checksum(b"123456789", 0xFFFF, True) ^ 0xFFFF == crc(b"123456789", True) == 0x906E
    example = b"/XXX5TEST\r\n\r\n1-0:1.7.0(01.250*kW)\r\n!F4B2\r\n"
    assert read(example) == read(example[:-2]) == [{"power_w": 1250}]


def test_each_form_and_quirk_gives_the_same_readings_however_it_is_cut():
    four = TARIFFS + ("1-0:1.8.3(000000.000*kWh)", "1-0:1.8.4(000000.000*kWh)")
    phases = ("1-0:21.7.0(01.000*kW)", "1-0:41.7.0(00.500*kW)", "1-0:62.7.0(00.250*kW)")
    for data in (
        DUTCH,
        telegram(("0-0:96.1.4(50217)", "1-0:1.4.0(09.999*kW)") + TARIFFS + POWER),
        telegram(TOTALS + ("1-0:1.7.0(0001.250*kW)", "1-0:3.7.0(0009.000*kvar)")),
        telegram(four + TOTALS + POWER + ("0-0:98.1.0" + "(000111.111*kWh)" * 19,)),
        telegram(TOTALS + (b"0-0:96.13.0(" + b"\xff" * 1024 + b")",) + POWER),
        telegram(TOTALS + ("0-0:96.13.0(" + "4142" * 2500 + ")",) + POWER),
        telegram(TOTALS + ("0-0:96.13.0(on/off! 1-0:1.7.0(09.000*kW))",) + POWER),
        telegram(TOTALS + phases),
        telegram(
            ("1-0:1.8.0(1234567*Wh)", "1-0:2.8.0(12.5*KWH)", "1-0:1.7.0(1250*W)"), digits="%04x"
        ),
        HOLLEY,
    ):
        for size in (1, 2, 7, 64, 100000):
            assert read(data, size) == [ALL], (data[:80], size)


def test_checksums_with_under_four_digits():
    lengths = set()
    for number in range(1100):
        data = telegram(POWER + ("0-0:96.1.1(%X)" % (number * 7919),), digits="%X")
        lengths.add(len(data) - data.find(b"!") - 3)
        assert len(data) - data.find(b"!") == 7 or read(data, 5) == [{"power_w": 1250}]
    assert min(lengths) < 3 and 3 in lengths


def test_export_is_negative_and_a_figure_that_cannot_be_read_is_missing():
    assert read(telegram(("1-0:1.7.0(00.100*kW)", "1-0:2.7.0(02.000*kW)"))) == [{"power_w": -1900}]
    for bad in ("()", "(01.2x0*kW)", "(01.250*kvar)", "(01.250)", "(-1.0*kW)", "(1.2.3*kW)"):
        assert read(telegram(TOTALS[:1] + (POWER[0], "1-0:2.7.0" + bad))) == [
            {"import_wh": 1234567}
        ]
    assert read(telegram((TARIFFS[0], "1-0:1.8.2()", POWER[1]))) == [{}]


def test_after_any_part_of_a_telegram_the_next_is_read():
    for data in (DUTCH, HOLLEY):
        other = telegram(("1-0:1.7.0(07.000*kW)",) + TARIFFS, data[: data.find(b"\r")])
        for cut in range(1, len(other) - 2):
            assert read(other[cut:] + data, 50)[-1:] == [ALL], cut
            assert read(other[:cut] + data, 50) == [ALL], cut


def test_damage_never_gives_a_wrong_reading_and_noise_costs_no_later_telegram():
    random = Random(1)
    for _ in range(250):
        sound = (DUTCH, HOLLEY)[random.below(2)]
        data = bytearray(sound)
        at = random.below(len(data))
        if random.below(2):
            data[at] ^= 1 << random.below(8)
        else:
            data[at : at + random.below(40)] = random.bytes(random.below(40))
        reader, size = TelegramReader(), 1 + random.below(300)
        assert read(bytes(data), size, reader) in ([], [ALL])
        assert read(random.bytes(random.below(200)) + sound, size, reader)[-1:] == [ALL]


def test_what_it_holds_stays_small_whatever_comes():
    reader = TelegramReader()
    reader.feed(b"/XXX5\r\n\r\n")
    for number in range(200):
        reader.feed(b"1-0:%d.8.%d(1*kWh)\r\n" % (number, number % 10) + b"/" * 100 * (number > 190))
    reader.feed(b"\n\n" + b"x" * 5000)
    assert len(repr(reader.__dict__)) < 900


def test_a_repeated_telegram_is_not_new():
    stamped = telegram(("0-0:1.0.0(220307120000W)",) + POWER)
    assert len(read(stamped * 3, 20)) == 1 and len(read(telegram() * 3, 20)) == 3


def test_each_cause_of_no_telegram_is_named():
    assert fault_of(b"") == "timeout"
    assert fault_of(DUTCH[30:]) == "incomplete"
    assert fault_of(DUTCH.replace(b"01.250", b"01.251") * 2) == "checksum"
    assert fault_of(telegram()[:-6] + b"\r\n") == "unchecked"
    assert fault_of(HDLC * 3) == fault_of(b"\x01\x02" + HDLC) == "binary"
    assert fault_of(b"\x00\x80\xf8\x00\xfe" * 200) == fault_of(Random(2).bytes(4000)) == "garbled"
