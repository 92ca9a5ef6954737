"""Joins the Wi-Fi, and joins it again when answers stop, whatever the radio claims.

With a second network, each new attempt goes to the one that was not tried last.
"""

import network

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter.checks import Json

JOIN_S = 30
SILENCE_S = 600


class Wifi:
    def __init__(self, settings: "Json") -> None:
        self._settings, self._other = settings, settings.get("other")
        if settings["country"]:
            network.country(settings["country"].upper())
        self.wlan = network.WLAN(network.STA_IF)
        self.error: str | None = None  # why the last attempt to join failed
        self._rejoin_at_s = 0
        self._joined_s = -JOIN_S

    def service(self, uptime_s: int, answered: bool) -> bool:
        """Says whether the network is worth trying. `answered`: something has just replied."""
        connected = bool(self.wlan.isconnected())
        self.error = None if connected else self._failure() or self.error
        if answered:
            self._rejoin_at_s = uptime_s + SILENCE_S
        if uptime_s >= (self._rejoin_at_s if connected else self._joined_s + JOIN_S):
            if self._other and self._joined_s >= 0:
                self._settings, self._other = self._other, self._settings
            self._joined_s, self._rejoin_at_s = uptime_s, uptime_s + SILENCE_S
            self.wlan.active(False)
            self.wlan.active(True)
            self.wlan.connect(self._settings["ssid"], self._settings["password"] or "")
            return False
        return connected

    def name_server(self) -> str | None:
        address = self.wlan.ifconfig()[3] if hasattr(self.wlan, "ifconfig") else None
        return None if address == "0.0.0.0" else address

    def _failure(self) -> str | None:
        """By a Pico W's codes, and then an ESP32's, which times out on a wrong password."""
        status = self.wlan.status()
        key = "wifi" if "country" in self._settings else "wifi.other"
        if status in (-3, 15, 202, 204):
            return "the Wi-Fi password is wrong; correct %s.password" % key
        if status in (-2, 201):
            return "the Wi-Fi is not in range on 2.4 GHz; check %s.ssid" % key
        return "the Wi-Fi cannot be joined" if status in (-1, 203) else None
