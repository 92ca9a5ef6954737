"""Checks decoded JSON against a table of fields, and names the key that is wrong.

A field is `(kind, default)` or `(kind, default, low, high)`. The kind is `int` (bounds on the
value), `str`, `list` or `dict` (bounds on the length), `bool`, `NAME`, or a tuple of choices.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    Json = dict[str, Any]
    Fields = dict[str, tuple[Any, ...]]

REQUIRED = "<required>"
NAME = "<name>"
MAX_NAME_LENGTH = 48
_KINDS = {int: "a whole number", str: "text", bool: "true or false", list: "a list"}


class Invalid(ValueError):
    """A setting or message is wrong. The text names the key and what it must be."""


def is_name(text: object) -> bool:
    """Whether `text` is safe as a topic level, a user name and a file name."""
    if not isinstance(text, str) or not 0 < len(text) <= MAX_NAME_LENGTH or text[0] in "._-":
        return False
    return all("a" <= c <= "z" or "A" <= c <= "Z" or c in "0123456789._-" for c in text)


def check(value: "Any", fields: "Fields", path: str = "", strict: bool = True) -> "Json":
    """A copy of `value` with defaults filled in. `strict` refuses unknown keys.

    Keys and choices may be in any letter case. Values never appear in errors: they may be secret.
    """
    if not isinstance(value, dict):
        raise Invalid("%s: must be an object in { }" % (path or "top level"))
    prefix = path + "." if path else ""
    result = {}
    for key, item in value.items():
        key = str(key)  # MicroPython's JSON takes any value for a key
        known = key.lower()
        if known in result:
            raise Invalid("%s%s: is given twice" % (prefix, known))
        if known in fields:
            result[known] = None if item is None else _field(item, fields[known], prefix + known)
        elif strict:
            raise Invalid(
                "%s%s: unknown key; use %s" % (prefix, key[:40], ", ".join(sorted(fields)))
            )
    for key, field in fields.items():
        if result.get(key) is None:
            if field[1] == REQUIRED:
                raise Invalid("%s%s: is missing; add it" % (prefix, key))
            result[key] = field[1]
    return result


def _field(value: "Any", field: "tuple[Any, ...]", key: str) -> "Any":
    kind = field[0]
    if isinstance(kind, tuple):
        value = value.lower() if isinstance(value, str) else value
        if value not in kind or type(value) is not type(kind[0]):
            how = ", without quotes or a point" if type(kind[0]) is int else ""
            raise Invalid("%s: must be one of %s%s" % (key, ", ".join(map(str, kind)), how))
    elif kind == NAME:
        if not is_name(value):
            raise Invalid(
                "%s: must be 1 to %d letters, digits, '.', '_' or '-', starting with a letter "
                "or digit" % (key, MAX_NAME_LENGTH)
            )
    elif type(value) is not kind:
        raise Invalid("%s: must be %s" % (key, _KINDS.get(kind, "an object in { }")))
    elif len(field) > 2 and not field[2] <= (value if kind is int else len(value)) <= field[3]:
        what = "must be" if kind is int else "its length must be"
        raise Invalid("%s: %s from %d to %d" % (key, what, field[2], field[3]))
    return value
