"""The pilot's certificate authority. Keys are P-256, which a board can verify in its heap."""

import ipaddress
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from flexmeter_host.errors import InputError

# Long, because a certificate that runs out in January silences every home at once.
AUTHORITY_DAYS = 20 * 365
BROKER_DAYS = 10 * 365


@dataclass(frozen=True)
class Identity:
    """A certificate and its private key, as PEM text."""

    certificate: str
    key: str


def new_authority(name: str = "flexmeter pilot") -> Identity:
    key = ec.generate_private_key(ec.SECP256R1())
    usage = x509.KeyUsage(False, False, False, False, False, True, True, False, False)
    builder = (
        _builder(name, key, AUTHORITY_DAYS)
        .issuer_name(_name(name))
        .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
        .add_extension(usage, critical=True)  # signs certificates and revocation lists only
    )
    return _identity(builder.sign(key, hashes.SHA256()), key)


def new_broker_identity(authority: Identity, hosts: Sequence[str]) -> Identity:
    """For a broker that gateways reach under any of these names or addresses."""
    signer = serialization.load_pem_private_key(authority.key.encode(), None)
    if not isinstance(signer, ec.EllipticCurvePrivateKey):
        raise InputError("the authority's key is not an elliptic-curve key; use the pilot's own")
    key = ec.generate_private_key(ec.SECP256R1())
    names = [name for host in hosts for name in _alternative_names(host)]
    builder = (
        _builder("flexmeter broker", key, BROKER_DAYS)
        .issuer_name(x509.load_pem_x509_certificate(authority.certificate.encode()).subject)
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        .add_extension(
            x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()), critical=False
        )
    )
    return _identity(builder.sign(signer, hashes.SHA256()), key)


def names_of(certificate: str) -> list[str]:
    """The names and addresses that a broker's certificate is for."""
    extensions = x509.load_pem_x509_certificate(certificate.encode()).extensions
    return [
        str(name.value)
        for extension in extensions
        if isinstance(extension.value, x509.SubjectAlternativeName)
        for name in extension.value
    ]


def _alternative_names(host: str) -> list[x509.GeneralName]:
    try:
        # Older Mbed TLS compares an address with the DNS names only.
        return [x509.IPAddress(ipaddress.ip_address(host)), x509.DNSName(host)]
    except ValueError:
        return [x509.DNSName(host)]


def _name(text: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, text)])


def _builder(name: str, key: ec.EllipticCurvePrivateKey, days: int) -> x509.CertificateBuilder:
    now = datetime.now(UTC)
    return (
        x509.CertificateBuilder()
        .subject_name(_name(name))
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - timedelta(days=1))
        .not_valid_after(now + timedelta(days=days))
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
    )


def _identity(certificate: x509.Certificate, key: ec.EllipticCurvePrivateKey) -> Identity:
    pem = serialization.Encoding.PEM
    private = key.private_bytes(
        pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    return Identity(certificate.public_bytes(pem).decode(), private.decode())
