"""A smart meter's P1 port, in the form of each country. Its lines follow the published lists."""

import socket
from contextlib import suppress
from datetime import datetime, timedelta, timezone
from typing import Self
from zoneinfo import ZoneInfo

from flexmeter_host.sim.devices import Site
from flexmeter_host.sim.server import Server

# By form: its header, and the seconds between two telegrams.
FORMS = {
    "dutch": ("/SIM5\\2M550", 1),
    "belgian": ("/SIM5\\253769484_A", 1),
    "swedish": ("/SIM5\\253833635_A", 10),
    "hungarian": ("/SIM5SIM-METER", 10),
}
_IDENTITY = b"SIMULATED".hex().upper()
_CENTRAL_EUROPE = ZoneInfo("Europe/Amsterdam")


class P1Meter:
    """A meter of the whole house, with all load on the first phase."""

    def __init__(self, site: Site, form: str = "dutch") -> None:
        self._site, self._form = site, form
        self._header, self.period_s = FORMS[form]
        self.message = ""  # from the grid operator, of up to 1,024 characters
        self._due_s = 0

    def sent_by(self, time_s: int) -> bytes:
        """A telegram, if one is due."""
        if time_s < self._due_s:
            return b""
        self._due_s = time_s + self.period_s
        return self.telegram(time_s)

    def telegram(self, time_s: int) -> bytes:
        site = self._site
        power_w = round(site.heat_pump_w + site.household_w)
        drawn, fed = (f"({max(0, w) / 1000:06.3f}*kW)" for w in (power_w, -power_w))
        lines = [self._header, "", *self._opening(), f"0-0:1.0.0({self._stamp(time_s)})"]
        lines += self._counters(int(site.heat_pump_wh + site.household_wh))
        lines += [f"1-0:1.7.0{drawn}", f"1-0:2.7.0{fed}"]
        lines += [f"1-0:21.7.0{drawn}", "1-0:41.7.0(00.000*kW)", "1-0:61.7.0(00.000*kW)"]
        lines += [f"1-0:22.7.0{fed}", "1-0:42.7.0(00.000*kW)", "1-0:62.7.0(00.000*kW)"]
        lines += [f"1-0:{phase}2.7.0(230.0*V)" for phase in "357"]
        lines += [f"1-0:{phase}1.7.0(000*A)" for phase in "357"]
        text = "\r\n".join([*lines, *self._closing(time_s), "!"]).encode()
        return text + b"%04X\r\n" % _crc(text)

    def _opening(self) -> list[str]:
        return {
            "dutch": ["1-3:0.2.8(50)", f"0-0:96.1.1({_IDENTITY})"],
            "belgian": ["0-0:96.1.4(50217)", f"0-0:96.1.1({_IDENTITY})"],
            "hungarian": [f"0-0:42.0.0({_IDENTITY})"],
        }.get(self._form, [])

    def _stamp(self, time_s: int) -> str:
        zone = timezone(timedelta(hours=1)) if self._form == "swedish" else _CENTRAL_EUROPE
        local = datetime.fromtimestamp(time_s, zone)
        return f"{local:%y%m%d%H%M%S}{'S' if local.dst() else 'W'}"

    def _counters(self, total_wh: int) -> list[str]:
        by_tariff = {0: total_wh, 1: total_wh // 3, 2: total_wh - total_wh // 3, 3: 0, 4: 0}
        tariffs = {"swedish": [0], "hungarian": [0, 1, 2, 3, 4]}.get(self._form, [1, 2])
        lines = [f"1-0:1.8.{each}({by_tariff[each] / 1000:010.3f}*kWh)" for each in tariffs]
        return lines + [f"1-0:2.8.{each}(000000.000*kWh)" for each in tariffs]

    def _closing(self, time_s: int) -> list[str]:
        stamp = self._stamp(time_s)
        message = f"0-0:96.13.0({self.message.encode().hex().upper()})"
        gas = [message, "0-1:24.1.0(003)", f"0-1:96.1.0({_IDENTITY})"]
        if self._form == "dutch":
            counts = [f"1-0:{phase}2.{kind}.0(00000)" for kind in (32, 36) for phase in "357"]
            return ["0-0:96.14.0(0002)", *counts, *gas, f"0-1:24.2.1({stamp})(00123.456*m3)"]
        if self._form == "belgian":
            demand = ["1-0:1.4.0(09.999*kW)", f"1-0:1.6.0({stamp})(11.111*kW)"]
            return ["0-0:96.14.0(0001)", *demand, *gas, f"0-1:24.2.3({stamp})(00123.456*m3)"]
        reactive = ["1-0:3.8.0(000012.345*kvarh)", "1-0:4.8.0(000054.321*kvarh)"]
        if self._form == "swedish":
            return reactive
        last_month = f"0-0:98.1.0({stamp})" + "(000111.111*kWh)" * 13 + "(01.111*kW)" * 6
        return [*reactive, last_month, message]


class P1Bridge:
    """Passes a meter's bytes to all who are connected, and ignores what they send."""

    def __init__(self, server: Server) -> None:
        self._clients: list[socket.socket] = []
        self.port = server.listen(self._accept)

    def send(self, data: bytes) -> None:
        self._clients = [each for each in self._clients if each.fileno() >= 0]
        for each in self._clients if data else ():
            with suppress(OSError):  # one who does not read loses telegrams
                each.send(data)

    def feed(self, data: bytes) -> bytes:
        return b""

    def _accept(self, connection: socket.socket) -> Self:
        connection.setblocking(False)
        self._clients.append(connection)
        return self


def _crc(data: bytes) -> int:
    value = 0
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ 0xA001 if value & 1 else value >> 1
    return value
