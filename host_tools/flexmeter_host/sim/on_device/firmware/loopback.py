"""The virtual board's `socket` module. It resolves nothing but loopback.

On the Unix port a socket takes only addresses from `getaddrinfo`, so that is the one way out.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_MODBUS_PORT = 502
_EHOSTUNREACH = 113
_NOT_FOUND = -2  # as lwIP has it


class LoopbackSockets:
    def __init__(self, real: "Any", modbus_port: int, offline: bool) -> None:
        self._real = real
        self._modbus_port = modbus_port
        self._offline = offline

    def __getattr__(self, name: str) -> "Any":
        return getattr(self._real, name)

    def getaddrinfo(self, host: str, port: int, *rest: int) -> "Any":
        """Any host's Modbus port is the simulated home, so a real configuration can be tried."""
        if self._offline or (port != _MODBUS_PORT and host not in ("localhost", "127.0.0.1")):
            raise OSError(_NOT_FOUND if host.strip("0123456789.") else _EHOSTUNREACH)
        port = self._modbus_port if port == _MODBUS_PORT else port
        return self._real.getaddrinfo("127.0.0.1", port, *rest)
