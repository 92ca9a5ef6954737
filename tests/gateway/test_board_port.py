"""The board's own port, over stand-ins for its hardware modules."""

import gc

from support.fakes import config_with
from support.portable import MICROPYTHON, assign, raises, utc

RUNTIMES = ("micropython",)
NOW = utc("2027-01-15 12:00")
WRAP = 1 << 30

if MICROPYTHON:
    import machine
    import network
    import ntptime

    from flexmeter_gateway.config import check_config
    from flexmeter_gateway.ports.board import clock, sockets, watchdog
    from flexmeter_gateway.ports.board.port import BoardPort


class BoardTime:
    """A board's `time`: a counter that is about to wrap, and either epoch."""

    def __init__(self, epoch_year):
        self.ms = WRAP - 5000
        self.epoch_year = epoch_year

    def ticks_ms(self):
        return self.ms % WRAP

    def ticks_diff(self, later, earlier):
        return (later - earlier + WRAP // 2) % WRAP - WRAP // 2

    def gmtime(self, seconds):
        return (self.epoch_year, 1, 1, 0, 0, 0, 0, 1)

    def sleep_ms(self, duration_ms):
        self.ms += duration_ms


def board(epoch_year=1970, rtc=(2021, 1, 1, 4, 0, 0, 0, 0), **config):
    assign(clock, "time", BoardTime(epoch_year))
    machine.RTC_DATETIME[0] = rtc
    network.IN_RANGE[0] = True
    network.WLAN().active(False)
    network.JOINS.clear()
    network.PASSWORD.clear()
    ntptime.ANSWERS[:] = [OSError(110)] * 200
    return BoardPort(check_config(config_with(**config)))


def run(port, seconds, online=False):
    for _ in range(seconds):
        port.service(True, online)
        clock.time.ms += 1000


def test_ntp_sets_the_clock_in_either_epoch():
    for year, epoch_s in ((1970, 0), (2000, 946684800)):
        port = board(year)
        ntptime.ANSWERS[:2] = [NOW - epoch_s, NOW + 16 - epoch_s]
        run(port, 10)
        assert port.clock.wall_s() is None
        run(port, 10)
        assert port.clock.wall_s() == NOW + 20
        assert machine.RTC_DATETIME[0] == (2027, 1, 15, 4, 12, 0, 16, 0)


def test_one_wild_answer_is_not_believed():
    port = board()
    ntptime.ANSWERS[:5] = [0, NOW + 9 * 365 * 86400, NOW + 20, NOW + 36, NOW - 86400]
    run(port, 30)
    assert port.clock.wall_s() is None
    run(port, 3970)
    assert not any(isinstance(answer, int) for answer in ntptime.ANSWERS)
    assert port.clock.wall_s() == NOW + 4000


def test_time_runs_on_across_wraps_of_the_counter():
    port = board(rtc=(2027, 1, 15, 4, 12, 0, 0, 0))
    for day in range(1, 40):
        clock.time.ms += 86400000
        assert port.clock.wall_s() == NOW + day * 86400


def test_wifi_is_joined_again_when_lost():
    port = board(wifi={"ssid": "cellar", "password": "12345678", "country": "cz"})
    run(port, 100, online=True)
    assert network.JOINS == [("cellar", "12345678")]
    network.IN_RANGE[0] = False
    run(port, 100)
    assert len(network.JOINS) == 5
    network.IN_RANGE[0] = True
    run(port, 31)
    assert port.wifi.wlan.isconnected()


def test_a_second_network_is_joined_when_the_first_fails_and_kept_while_it_works():
    first, other = ("cellar", "12345678"), ("new router", "87654321")
    second = {"ssid": other[0], "password": other[1]}
    port = board(wifi={"ssid": first[0], "password": first[1], "other": second})
    network.PASSWORD[:] = [other[1]]
    try:
        run(port, 20)
        assert port.wifi.error.endswith("correct wifi.password")
        run(port, 20)
        run(port, 2000, online=True)
        assert [first, other] == network.JOINS and port.wifi.wlan.isconnected()
        run(port, 660)  # nothing answers, so the first has another turn
        assert [first, other, first, other] == network.JOINS
        network.IN_RANGE[0] = False
        run(port, 1)
        assert port.wifi.error.endswith("check wifi.other.ssid")
    finally:
        network.PASSWORD[:], network.IN_RANGE[0] = [], True


def test_wifi_that_claims_to_work_is_judged_by_answers():
    port = board(wifi={"ssid": "cellar"})
    run(port, 2000, online=True)
    run(port, 590)
    assert len(network.JOINS) == 1
    run(port, 20)
    assert len(network.JOINS) == 2


def test_the_watchdog_is_excused_for_a_look_up_only():
    port = board()
    feeds = []
    machine.WATCHDOGS[0].feed = lambda: feeds.append(1)
    timer = machine.TIMERS[0]

    def fed_by_timer():
        feeds.clear()
        for _ in range(100):
            timer.callback(timer)
        return len(feeds)

    assert machine.WATCHDOGS[0].timeout_ms <= 8300 and fed_by_timer() == 0
    port.watchdog.excuse(30)
    assert fed_by_timer() == 30
    port.watchdog.excuse(30)
    port.feed()
    assert fed_by_timer() == 0


def test_the_light_tells_three_states():
    port = board()
    for healthy, online, changes in ((True, True, 0), (True, False, 4), (False, True, 16)):
        levels = []
        for _ in range(17):
            port.service(healthy, online)
            levels.append(machine.PINS["LED"].level)
            clock.time.ms += 250
        assert sum(a != b for a, b in zip(levels, levels[1:])) == changes and 1 in levels


def test_the_button_asks_to_opt_out_once():
    port = board(board={"opt_out_pin": 15})
    assert not port.opt_out_requested()
    machine.PINS[15].handler(machine.PINS[15])
    assert [port.opt_out_requested(), port.opt_out_requested()] == [True, False]


def test_a_time_server_that_always_gives_the_same_answer_is_not_believed():
    port = board()
    ntptime.ANSWERS[:] = [2085978496] * 40  # 2036-02-07 06:28:16, the zero of NTP's next era
    run(port, 600)
    assert port.clock.wall_s() is None and len(ntptime.ANSWERS) < 10


def test_a_wrong_password_and_a_missing_network_are_told_apart():
    for in_range, words in ((True, "password is wrong"), (False, "not in range")):
        port = board(wifi={"ssid": "cellar", "password": "12345678"})
        network.IN_RANGE[0], network.PASSWORD[:] = in_range, ["87654321"]
        link = port.open_link(check_config(config_with()), port.feed)
        run(port, 40)
        assert not link.service() and words in link.error


def test_an_esp32s_watchdog_outlasts_a_blocking_call_without_a_timer():
    class Esp32:
        platform = "esp32"

    system = watchdog.sys
    assign(watchdog, "sys", Esp32)
    longest_ms, machine.WDT.LONGEST_MS = machine.WDT.LONGEST_MS, 1 << 29
    try:
        watchdog.Watchdog()
    finally:
        assign(watchdog, "sys", system)
        machine.WDT.LONGEST_MS = longest_ms
    assert machine.WATCHDOGS[0].timeout_ms > 2 * 14000


def test_the_stand_ins_stop_a_timer_that_is_not_kept_and_refuse_a_range_of_times():
    ticks = []
    (lambda: machine.Timer(-1).init(period=1, callback=ticks.append))()
    [[0] * 50 for _ in range(50)]  # so that nothing left on the stack keeps it
    gc.collect()
    machine.TIMERS[0].callback(None)
    assert not ticks
    with raises(OverflowError):
        list(range(NOW, NOW + 1800, 900))


class NameServer:
    """The Wi-Fi, the socket module and the socket. It answers with `records`, `count` of them."""

    AF_INET = SOCK_DGRAM = POLLIN = 0

    def __init__(self, count, records):
        self.count, self.records = count, records

    def name_server(self):
        return "192.0.2.1"

    def send(self, query):
        self.answer = query[:2] + b"\x81\x80\0\1\0" + bytes((self.count,)) + query[8:]

    def recv(self, limit):
        return self.answer + self.records

    def getaddrinfo(self, *_):
        return [[None]]

    def socket(self, *_):
        return self

    poll = register = connect = close = socket


def looked_up(count, records):
    server, modules = NameServer(count, records), (sockets.socket, sockets.select)
    for name in ("socket", "select"):
        assign(sockets, name, server)
    try:
        return list(sockets.Sockets(None, server).finding("broker.example"))[-1]
    finally:
        for name, module in zip(("socket", "select"), modules):
            assign(sockets, name, module)


def test_a_name_servers_answer_gives_its_address_or_an_error_however_it_is_cut():
    alias = b"\xc0\x0c\0\5\0\1\0\0\0\x3c\0\4\1a\xc0\x0c"
    records = alias + b"\1a\3net\0\0\1\0\1\0\0\0\x3c\0\4\xc0\0\2\x50"
    assert looked_up(2, records) == "192.0.2.80"
    for count, given in [(0, b""), (1, alias)] + [(2, records[:n]) for n in range(len(records))]:
        with raises(OSError, "-2"):
            looked_up(count, given)
