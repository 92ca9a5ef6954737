"""Joins the Wi-Fi, and joins it again when answers stop, whatever the radio claims."""

import network

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter.checks import Json

JOIN_S = 30
SILENCE_S = 600


class Wifi:
    def __init__(self, settings: "Json") -> None:
        self._settings = settings
        if settings["country"]:
            network.country(settings["country"].upper())
        self.wlan = network.WLAN(network.STA_IF)
        self._rejoin_at_s = 0
        self._joined_s = -JOIN_S

    def service(self, uptime_s: int, answered: bool) -> bool:
        """Says whether the network is worth trying. `answered`: something has just replied."""
        connected = bool(self.wlan.isconnected())
        if answered:
            self._rejoin_at_s = uptime_s + SILENCE_S
        if uptime_s >= (self._rejoin_at_s if connected else self._joined_s + JOIN_S):
            self._joined_s, self._rejoin_at_s = uptime_s, uptime_s + SILENCE_S
            self.wlan.active(False)
            self.wlan.active(True)
            self.wlan.connect(self._settings["ssid"], self._settings["password"] or "")
            return False
        return connected
