"""A sender of updates that runs on both runtimes, and can be made to misbehave."""

from binascii import b2a_base64
from hashlib import sha256

from flexmeter.messages import encode
from flexmeter_gateway.updates.sealing import Seal

KEY = "0123456789abcdef" * 4


def name_of(kind, data):
    return "%s-%s" % (kind, sha256(data).digest().hex()[:16])


class Sender:
    """`exchange(payload)` gives the gateway's answer as it was published."""

    def __init__(self, exchange, kind, data, serial, key=KEY, home="h1", **more):
        self.exchange, self.data, self.seal = exchange, data, Seal(key, home)
        self.order = {"serial": serial, "kind": kind, "size": len(data), "release": "99.0.0"}
        self.order.update(sha256=sha256(data).digest().hex(), **more)
        self.sent = []

    def payload(self, **more):
        return encode(self.seal.wrap("down", dict(self.order, **more)))

    def ask(self, **more):
        self.sent.append(self.payload(**more))
        return self.seal.unwrap("up", self.exchange(self.sent[-1]))

    def piece(self, offset):
        data = self.seal.cipher(self.order, offset, self.data[offset : offset + 1500])
        return self.ask(offset=offset, data=b2a_base64(data).decode())

    def transfer(self):
        answer = self.ask()
        while answer["state"] == "receiving":
            answer = self.piece(answer["offset"])
        return answer
