"""The emulated board's `ntptime`. Like the real one, it blocks for the name and the answer."""

import socket

host = "pool.ntp.org"
timeout = 1
_FROM_1900_S = 2208988800


def time():
    address = socket.getaddrinfo(host, 123)[0][-1]
    line = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        line.settimeout(timeout)
        line.connect(address)
        line.send(b"\x1b" + bytes(47))
        return (int.from_bytes(line.recv(48)[40:44], "big") - _FROM_1900_S) % (1 << 32)
    finally:
        line.close()
