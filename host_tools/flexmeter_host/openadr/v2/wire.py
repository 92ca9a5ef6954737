"""Sends one 2.0b message and checks the answer.

openleadr writes, signs and validates the XML. Its client is not used, since that keeps its state in
memory and hides failures. Nor is its parser, which turns the id `007` into 7 and `P1W` into zero.
"""

from dataclasses import dataclass
from typing import Any
from xml.sax.saxutils import escape

from lxml import etree
from openleadr import messaging

from flexmeter_host.openadr.settings import VenSettings
from flexmeter_host.openadr.transport import Rejected, Transport, VtnError

Element = Any


@dataclass(frozen=True)
class Message:
    kind: str
    """Empty for an answer with no body."""
    element: Element

    @property
    def request_id(self) -> str:
        return text(self.element, "requestID") or text(self.element, "eiResponse/requestID")


class Unregistered(VtnError):
    """The VTN wants us to register again."""


class Wire:
    def __init__(self, settings: VenSettings, transport: Transport) -> None:
        self._settings, self._transport = settings, transport
        self._signer = {}
        if settings.sign and settings.cert and settings.key:
            self._signer = {"cert": settings.cert.read_bytes(), "key": settings.key.read_bytes()}

    @property
    def signs(self) -> bool:
        return bool(self._signer)

    def send(self, service: str, kind: str, **payload: Any) -> Message:
        xml = messaging.create_message(kind, **self._signer, **_escaped(payload))
        answer = self._transport.send(
            "POST",
            f"{self._settings.url}/{service}",
            content=xml.encode(),
            headers={"Content-Type": "application/xml"},
        )
        if answer.status != 200:
            raise Rejected(f"the VTN answers {kind} with HTTP {answer.status}")
        if not answer.body.strip():
            return Message("", etree.Element("empty"))
        message = self._checked(answer.body, kind)
        code = text(message.element, "eiResponse/responseCode") or "200"
        if message.kind == "oadrRequestReregistration":
            raise Unregistered("the VTN asks for a new registration again and again")
        if not code.startswith("2"):
            why = self._transport.quoted(text(message.element, "eiResponse/responseDescription"))
            error = Unregistered if code == "463" else Rejected
            raise error(f"the VTN answers {kind} with {code}: {why}")
        return message

    def _checked(self, body: bytes, kind: str) -> Message:
        if b"<!DOCTYPE" in body.replace(b"\0", b""):
            raise Rejected(f"the VTN's answer to {kind} has a DOCTYPE; check openadr.url")
        try:
            tree = messaging.validate_xml_schema(body)
        except etree.XMLSyntaxError as error:
            cause = self._transport.quoted(str(error))
            raise Rejected(f"the VTN's answer to {kind} is not 2.0b ({cause})") from None
        if fingerprint := self._settings.vtn_fingerprint:
            try:
                messaging.validate_xml_signature(tree, fingerprint.upper())
            except Exception:  # of any kind, where the signature is absent
                raise VtnError(
                    "the VTN's answer is not signed as openadr.vtn_fingerprint says, or is over "
                    "5 s old; check that key and both clocks"
                ) from None
        if (element := first(tree, "oadrSignedObject/*")) is None:
            raise Rejected(f"the VTN's answer to {kind} is no oadrPayload")
        return Message(local_name(element), element)


def every(element: Element, path: str) -> list[Element]:
    """`path` has no namespaces: the schema has checked them."""
    found = element.findall("/".join(f"{{*}}{name}" for name in path.split("/")))
    return [each for each in found if isinstance(each.tag, str)]


def first(element: Element, path: str) -> Element | None:
    return next(iter(every(element, path)), None)


def text(element: Element, path: str) -> str:
    found = first(element, path)
    return "" if found is None else content(found)


def content(element: Element) -> str:
    return str(element.xpath("string()")).strip()


def local_name(element: Element) -> str:
    return str(etree.QName(element).localname)


def _escaped(value: Any) -> Any:
    """openleadr's templates escape nothing, and we repeat ids that the VTN has chosen."""
    if isinstance(value, dict):
        return {key: _escaped(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_escaped(item) for item in value]
    return escape(value) if isinstance(value, str) else value
