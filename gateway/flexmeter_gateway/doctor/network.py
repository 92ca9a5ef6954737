"""Checks Wi-Fi, the clock, TLS, the broker and the aggregator, each as far as the last allows."""

import os
import time
from collections.abc import Iterator
from contextlib import closing, suppress

from flexmeter.checks import Invalid
from flexmeter.messages import decode, down_topic, encode, up_topic
from flexmeter_gateway.doctor.findings import Finding, Site, Status
from flexmeter_gateway.doctor.health_text import stamp
from flexmeter_gateway.interfaces import Json, Link
from flexmeter_gateway.timekeeper import MAX_STEP_S

_WEAK_DBM = -80
_CONNECT_S = 30
_PINGS = 3
# Words in OpenSSL's and Mbed TLS's errors.
_TLS_CURES = (
    (("not yet valid", "in the future"), "the gateway's clock is behind; mend the clock first"),
    (("expired",), "check the gateway's clock; then run `flexmeter pilot renew` on the server"),
    (
        ("self-signed", "issuer", "signature", "not correctly signed"),
        "the broker's certificate is not from this home's authority; check that the "
        "configuration is this pilot's, and that the broker uses the pilot's files",
    ),
    (
        ("mismatch", "does not match"),
        "the broker's certificate does not name mqtt.host; add the name with "
        "`flexmeter pilot renew --broker HOST`",
    ),
    (("",), "check that mqtt.port is the broker's TLS port for homes, and the broker's log"),
)


class Network:
    def __init__(self, site: Site, config: Json, timeout_s: float) -> None:
        self._site, self._config, self._timeout_s = site, config, timeout_s
        self._mqtt = config["mqtt"]
        self._ahead_s: float | None = None  # the gateway's clock less this computer's
        self._online = True

    def check_wifi(self) -> list[Finding]:
        """It leaves a board on the network that its gateway would be on."""
        wifi = self._config["wifi"]
        if not self._site.is_board:
            return [Finding("wifi", "skipped", "the network is the operating system's")]
        if wifi is None:
            cure = "unless boot.py brings a network up, enrol the home with --wifi-ssid"
            return [Finding("wifi", "warning", "none is configured", cure)]
        if "other" not in wifi:
            return [self._join("wifi", wifi, "failed")]
        # The other may be a router that is still to come, so it only warns.
        other_wifi = wifi | wifi["other"]
        other = self._join("other wifi", other_wifi, "warning")
        has_other = self._online
        first = self._join("wifi", wifi, "warning" if has_other else "failed")
        if has_other and not self._online:
            self._join("other wifi", other_wifi, "warning")
        return [first, other]

    def _join(self, check: str, wifi: Json, if_not: Status) -> Finding:
        facts, name = self._site.join_wifi(wifi), repr(wifi["ssid"])
        self._online = facts.joined
        if not facts.joined:
            reach = "check the name, that the router offers 2.4 GHz, and the distance"
            secret = "check the password, and that the router allows WPA2 and new devices"
            cure = {True: secret, False: reach, None: f"{secret}; {reach}"}[facts.in_range]
            why = {True: ", though it is in range", False: ": it is not in range", None: ""}
            return Finding(check, if_not, f"cannot join {name}{why[facts.in_range]}", cure)
        if facts.signal_dbm is None:
            return Finding(check, "ok", f"joined {name}")
        detail = f"joined {name} at {facts.signal_dbm} dBm"
        if facts.signal_dbm < _WEAK_DBM:
            cure = "move the board out of any metal case, or nearer to the router"
            return Finding(check, "warning", f"{detail}, which is weak", cure)
        return Finding(check, "ok", detail)

    def check_clock(self) -> Finding:
        facts = self._site.read_clock(self._config, self._online)
        if facts.time_s is not None:
            self._ahead_s = facts.time_s - time.time()
        if facts.time_s is None or not facts.synchronised:
            return self._unsynchronised()
        if abs(ahead_s := facts.time_s - time.time()) > MAX_STEP_S:
            detail = f"{stamp(facts.time_s)}, {_apart(ahead_s)} this computer's"
            return Finding("clock", "warning", detail, "check this clock, then board.ntp_host")
        is_taken_on_trust = self._config["trust_clock"] and not self._site.is_board
        source = "taken on trust" if is_taken_on_trust else "synchronised"
        return Finding("clock", "ok", f"{stamp(facts.time_s)}, {source}")

    def _unsynchronised(self) -> Finding:
        if not self._site.is_board:
            cure = "see `timedatectl`; with a battery clock, set trust_clock"
            return Finding("clock", "failed", "not synchronised, so nothing is filed", cure)
        if not self._online:
            return Finding("clock", "skipped", "needs Wi-Fi")
        host = self._config["board"]["ntp_host"]
        detail = f"{host} does not answer, so there will be no time after a power cut"
        cure = "check that the router lets NTP (UDP port 123) out, or set board.ntp_host"
        return Finding("clock", "failed", detail, cure)

    def check_uplink(self) -> Iterator[Finding]:
        """TLS, the broker and the aggregator."""
        if not self._online:
            for check in ("tls", "broker", "aggregator"):
                yield Finding(check, "skipped", "needs Wi-Fi")
            return
        if unreachable := self._reach():
            yield Finding("tls", "skipped", "needs the broker")
            yield unreachable
        else:
            with closing(self._site.open_link(self._config)) as link:
                error = self._connect(link)
                yield from self._judge_connection(error)
                if error is None:
                    yield self._check_aggregator(link)
                    return
        yield Finding("aggregator", "skipped", "needs the broker")

    @property
    def _broker(self) -> str:
        return f"{self._mqtt['host']}:{self._mqtt['port']}"

    def _reach(self) -> Finding | None:
        bus = {"type": "tcp", "host": self._mqtt["host"], "port": self._mqtt["port"]}
        with closing(self._site.open_stream(bus | {"timeout_ms": 10000})) as stream:
            try:
                stream.write(b"")
            except OSError as error:
                cure = (
                    "check the home's internet, mqtt.host, that the broker runs, and that no "
                    f"firewall closes port {self._mqtt['port']}"
                )
                return Finding("broker", "failed", f"cannot reach {self._broker} ({error})", cure)
        return None

    def _connect(self, link: Link) -> str | None:
        """Why the gateway's own link did not connect."""
        deadline = time.monotonic() + _CONNECT_S
        while not link.service():
            if link.error not in (None, "connecting"):
                return link.error
            if time.monotonic() > deadline:
                return "no answer"
            time.sleep(0.02)
        return None

    def _judge_connection(self, error: str | None) -> Iterator[Finding]:
        is_refused = error is not None and ("refused with" in error or error.startswith("refused"))
        if self._mqtt["plain"]:
            cure = "use a configuration from `flexmeter enrol` anywhere but on a bench"
            yield Finding("tls", "warning", "is off, so anyone on the way can read and send", cure)
        elif error is None or is_refused or "subscription" in error:
            yield Finding("tls", "ok", "the broker's certificate is from the pilot's authority")
        else:
            cure = next(c for words, c in _TLS_CURES if any(word in error for word in words))
            yield Finding(
                "tls", "failed", f"no secure connection to {self._broker} ({error})", cure
            )
            yield Finding("broker", "skipped", "needs TLS")
            return
        if error is None:
            yield Finding("broker", "ok", f"{self._broker} lets {self._config['home']} in")
        else:
            cure = (
                "check that the broker was reloaded after enrolling, that the home is not revoked, "
                "and that mqtt.port is the port for homes"
            )
            detail = f"{self._broker} does not let {self._config['home']} in"
            yield Finding("broker", "failed", f"{detail} ({error.partition(';')[0]})", cure)

    def _check_aggregator(self, link: Link) -> Finding:
        home, pong = self._config["home"], self._ping(link)
        if pong is None:
            cure = "check that `flexmeter serve` runs on this broker, and the broker's ACLs"
            return Finding("aggregator", "failed", f"no answer in {self._timeout_s:g} s", cure)
        if not pong.get("known") or pong.get("retired"):
            detail = f"has retired {home}" if pong.get("known") else f"does not know {home}"
            cure = f"run `flexmeter homes add {home}` on the database that the server uses"
            return Finding("aggregator", "failed", detail, cure)
        if self._ahead_s is not None and isinstance(pong.get("time"), int):
            ahead_s = time.time() + self._ahead_s - pong["time"]
            if abs(ahead_s) > MAX_STEP_S:
                detail = f"answers, but the gateway's clock is {_apart(ahead_s)} its own"
                return Finding("aggregator", "failed", detail, "check both clocks' time servers")
        group = ", in the control group" if pong.get("control_group") else ""
        return Finding("aggregator", "ok", f"answers, and knows {home}{group}{self._outdoor(pong)}")

    def _outdoor(self, pong: Json) -> str:
        """For a home without a sensor. Having no temperature is no fault."""
        if any("outdoor_cc" in each["profile"]["registers"] for each in self._config["devices"]):
            return ""
        if isinstance(pong.get("outdoor_cc"), int):
            return f"; it gives the outdoor temperature, {pong['outdoor_cc'] / 100:g} C"
        return "; it has no outdoor temperature to give yet (see `flexmeter outdoor`)"

    def _ping(self, link: Link) -> Json | None:
        home, nonce = self._config["home"], os.urandom(8).hex()
        for _ in range(_PINGS):
            link.publish(up_topic(home, "ping"), encode({"home": home, "nonce": nonce}))
            deadline = time.monotonic() + self._timeout_s / _PINGS
            while time.monotonic() < deadline:
                # Anything else is dropped: the aggregator repeats it to the running gateway.
                topic, payload = link.receive() or ("", None)
                if topic == down_topic(home, "pong") and payload:
                    with suppress(Invalid):
                        if (pong := decode(payload)).get("nonce") == nonce:
                            return pong
                time.sleep(0.02)
        return None


def _apart(ahead_s: float) -> str:
    return f"{abs(ahead_s):.0f} s {'ahead of' if ahead_s > 0 else 'behind'}"
