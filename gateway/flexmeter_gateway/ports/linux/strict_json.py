"""JSON that a person wrote, without what the standard lets through. A board cannot check this."""

import json

from flexmeter.checks import Invalid


def loads(text: str | bytes) -> object:
    try:
        return json.loads(text, object_pairs_hook=_checked)
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise Invalid(f"line {line}: is not UTF-8; save the file as UTF-8") from None


def _checked(pairs: list[tuple[str, object]]) -> dict[str, object]:
    """Of two equal keys, the last would win unseen."""
    found: dict[str, object] = {}
    for key, value in pairs:
        if key in found:
            raise Invalid(f"{key[:40]!a}: is given twice; remove one")
        if isinstance(value, str) and any("\ud800" <= each <= "\udfff" for each in value):
            raise Invalid(f"{key[:40]!a}: has a \\u escape that is no character; remove it")
        found[key] = value
    return found
