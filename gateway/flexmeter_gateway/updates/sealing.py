"""Signs and enciphers updates with a home's key. MicroPython has SHA-256, but no `hmac`."""

import json
from hashlib import sha256

from flexmeter.checks import Invalid

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter.checks import Json


class Seal:
    def __init__(self, key: str, home: str) -> None:
        secret = key.encode()
        secret = (sha256(secret).digest() if len(secret) > 64 else secret) + bytes(64)
        self._inner = bytes(byte ^ 0x36 for byte in secret[:64])
        self._outer = bytes(byte ^ 0x5C for byte in secret[:64])
        self._home = home

    def wrap(self, way: str, body: "Json") -> "Json":
        """`way` is `down` or `up`, so that no message passes for its own answer."""
        text = json.dumps(body, separators=(",", ":"))
        return {"body": text, "mac": self._hmac(way, text).hex()}

    def unwrap(self, way: str, message: "Json") -> "Json":
        """Nothing of the body is parsed until it has proved authentic."""
        try:
            right = self._hmac(way, message["body"]).hex()
            # By their hashes, so that the time taken tells nothing of the right one.
            if sha256(right.encode()).digest() == sha256(message["mac"].encode()).digest():
                body: Json = json.loads(message["body"])
                return body
        except (KeyError, AttributeError, ValueError):
            pass
        raise Invalid("mac: the update is not signed with this home's update_key")

    def cipher(self, order: "Json", offset: int, data: bytes) -> bytes:
        """Its own inverse. A configuration holds the key itself, which the broker must not see."""
        result, stream = bytearray(data), b""
        for index in range(len(data)):
            at = offset + index
            if not (stream and at % 32):
                stream = self._hmac(
                    "data", "%d %s %d" % (order["serial"], order["sha256"], at // 32)
                )
            result[index] ^= stream[at % 32]
        return bytes(result)

    def _hmac(self, way: str, text: str) -> bytes:
        digest = sha256(self._inner + ("flexmeter-update-1 %s %s " % (self._home, way)).encode())
        digest.update(text.encode())
        return sha256(self._outer + digest.digest()).digest()
