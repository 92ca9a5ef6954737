"""Passwords, and the lines of Mosquitto's password file that check them."""

import base64
import hashlib
import secrets

# Mosquitto's own default. The passwords are 192 random bits, so stretching would add nothing but
# load when every home reconnects at once.
_ITERATIONS = 101


def new_password() -> str:
    return secrets.token_urlsafe(24)


def password_line(user: str, password: str) -> str:
    salt = secrets.token_bytes(12)
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _ITERATIONS)
    encoded = (base64.b64encode(part).decode() for part in (salt, digest))
    return f"{user}:$7${_ITERATIONS}$" + "$".join(encoded)
