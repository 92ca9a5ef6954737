"""Finds and reads the gateway's files on Linux."""

import codecs
import os

from flexmeter.checks import Invalid
from flexmeter_gateway.config import MAX_BYTES, load_config
from flexmeter_gateway.ports.linux import strict_json

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flexmeter.checks import Json


def read_config(path: "str | os.PathLike[str]", board: bool = False) -> "Json":
    """The checked configuration in a file. `Invalid` names the file and the key."""
    try:
        text = read_config_text(path)
        config = load_config(text, os.path.dirname(path), board)
        strict_json.loads(text)
    except Invalid as error:
        raise Invalid(f"{path}: {error}") from None
    return config


def read_config_text(path: "str | os.PathLike[str]") -> str:
    """The text as an editor may have saved it: UTF-8, UTF-16 or UTF-32, marked or not."""
    try:
        with open(path, "rb") as file:
            data = file.read(4 * MAX_BYTES + 8)
        return data.decode(_encoding(data)).lstrip("\ufeff")
    except OSError as error:
        raise Invalid(f"{error.strerror}; check the path and its permissions") from None
    except UnicodeDecodeError as error:
        # A guessed code page could garble a Wi-Fi password without anyone seeing it.
        line = data.count(b"\n", 0, error.start) + 1
        raise Invalid(f"line {line}: is not UTF-8; save the file as UTF-8") from None


def data_dir(config: "Json", config_path: "str | os.PathLike[str]") -> str:
    if config["data_dir"]:
        beside = os.path.dirname(os.path.abspath(config_path))
        return os.path.join(beside, os.path.expanduser(str(config["data_dir"])))
    state = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
    return os.environ.get("STATE_DIRECTORY") or os.path.join(state, "flexmeter", config["home"])


def _encoding(data: bytes) -> str:
    if data.startswith(codecs.BOM_UTF32_LE) or data[1:4] == b"\0\0\0":
        return "utf-32-le"
    if data.startswith(b"\0\0"):
        return "utf-32-be"
    if data.startswith(codecs.BOM_UTF16_LE) or data[1:2] == b"\0":
        return "utf-16-le"
    return "utf-16-be" if data.startswith((codecs.BOM_UTF16_BE, b"\0")) else "utf-8"
