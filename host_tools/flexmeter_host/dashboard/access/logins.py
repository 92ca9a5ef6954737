"""The file of users and tokens. It holds only hashes, and a change takes effect at once."""

import hashlib
import hmac
import os
import secrets
import tempfile
import unicodedata
from pathlib import Path
from typing import Annotated, Literal

import msgspec

from flexmeter_host.aggregator.programme.lookup import checked_name
from flexmeter_host.errors import InputError

MIN_PASSWORD, MAX_PASSWORD = 12, 200
_Hex = Annotated[str, msgspec.Meta(pattern=r"\A([0-9a-f]{2}){16,32}\Z")]


class Login(msgspec.Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    kind: Literal["user", "token"]
    digest: _Hex
    """scrypt of a user's password; SHA-256 of a token, which is too random to need more."""
    salt: _Hex | None = None
    read_only: bool = False


class _File(msgspec.Struct, forbid_unknown_fields=True):
    logins_version: Literal[1]
    logins: dict[str, Login]


class Logins:
    def __init__(self, path: Path) -> None:
        self.path = path

    def all(self) -> dict[str, Login]:
        try:
            return msgspec.json.decode(self.path.read_bytes(), type=_File).logins
        except FileNotFoundError:
            return {}
        except OSError as error:
            raise InputError(f"{self.path}: {error.strerror}; check its permissions") from None
        except (ValueError, RecursionError) as error:
            cure = "restore it, or remove it and add the logins again"
            raise InputError(f"{self.path}: is no file of logins ({error}); {cure}") from None

    def set_user(self, name: str, password: str, read_only: bool | None = None) -> None:
        """With `read_only` None, a known login keeps its rights, and a new one has all."""
        if not MIN_PASSWORD <= len(password) <= MAX_PASSWORD:
            raise InputError(f"the password must have {MIN_PASSWORD} to {MAX_PASSWORD} characters")
        salt = secrets.token_hex(16)
        self._put(name, Login("user", _scrypt(password, salt), salt), read_only)

    def new_token(self, name: str, read_only: bool | None = None) -> str:
        """`read_only` is as for `set_user`."""
        token = "flexmeter_" + secrets.token_urlsafe(32)
        self._put(name, Login("token", _sha256(token)), read_only)
        return token

    def remove(self, name: str) -> None:
        logins = self.all()
        if logins.pop(name, None) is None:
            raise InputError(f"no login is named {name[:60]!r}; see `flexmeter logins list`")
        self._save(logins)

    def by_password(self, name: str, password: str) -> Login | None:
        login = self.all().get(name)
        # Hashed for an unknown name too, so that the time taken does not tell who exists.
        digest = _scrypt(password, (login and login.salt) or "00")
        is_right = login and login.kind == "user" and hmac.compare_digest(digest, login.digest)
        return login if is_right else None

    def by_token(self, token: str) -> tuple[str, Login] | None:
        digest = _sha256(token)
        for name, login in self.all().items():
            if login.kind == "token" and hmac.compare_digest(digest, login.digest):
                return name, login
        return None

    def _put(self, name: str, login: Login, read_only: bool | None) -> None:
        logins = self.all()
        if (old := logins.get(checked_name(name, "login"))) and old.kind != login.kind:
            raise InputError(f"{name} is a {old.kind} already; choose another name, or remove it")
        if read_only is None:
            read_only = old is not None and old.read_only
        self._save(logins | {name: msgspec.structs.replace(login, read_only=read_only)})

    def _save(self, logins: dict[str, Login]) -> None:
        text = msgspec.json.format(msgspec.json.encode(_File(1, logins))) + b"\n"
        path = self.path.resolve()
        if not path.parent.is_dir():
            raise InputError(f"{self.path}: its folder does not exist; create it first")
        handle, draft = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
        try:
            with open(handle, "wb") as out:
                out.write(text)
                out.flush()
                os.fsync(handle)
            if path.exists() and hasattr(os, "chown") and os.geteuid() == 0:
                # Changed with sudo, it must stay readable for the service's user.
                os.chown(draft, path.stat().st_uid, path.stat().st_gid)
            os.replace(draft, path)
        finally:
            Path(draft).unlink(missing_ok=True)


def _scrypt(password: str, salt: str) -> str:
    typed = unicodedata.normalize("NFKC", password).encode(errors="replace")
    cost = {"n": 2**15, "r": 8, "p": 3, "maxmem": 2**26}
    return hashlib.scrypt(typed, salt=bytes.fromhex(salt), dklen=32, **cost).hex()


def _sha256(token: str) -> str:
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()
