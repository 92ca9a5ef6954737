"""The emulated board's `network`, with a Pico W's status codes. radio.py plays the access point."""

from socket import wifi

STA_IF = 0
STAT_IDLE, STAT_CONNECTING, STAT_GOT_IP = 0, 1, 3
STAT_CONNECT_FAIL, STAT_NO_AP_FOUND, STAT_WRONG_PASSWORD = -1, -2, -3


def country(code):
    pass


class WLAN:
    def __init__(self, interface=STA_IF):
        pass

    def active(self, on):
        if not on:
            wifi("")

    def connect(self, ssid, key):
        wifi(ssid + "\n" + key)

    def status(self, what=None):
        return -60 if what == "rssi" else wifi()

    def isconnected(self):
        return wifi() == STAT_GOT_IP

    def ifconfig(self):
        return "192.0.2.2", "255.255.255.0", "192.0.2.1", "192.0.2.1"
