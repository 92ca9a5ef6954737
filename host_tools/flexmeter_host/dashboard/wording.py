"""Puts refusals into the API's terms: its keys for flags, and plain words for a validator's."""

import re
from collections.abc import Mapping
from typing import Any

# What the command line's messages advise, and what a caller of the API can do instead.
_PHRASES = {
    r"^--tz:": "timezone:",
    r"the command line: ": "",
    r"choose a smaller one with --table or --home": "take one home's",
    r"add it with `flexmeter homes add`": "check the id, or add the home first",
    r", or see it with `flexmeter [^`]*`": "",
    r"see `flexmeter settle list`, and": "see the closed periods, and",
    r"see `flexmeter (held list|homes show \S+|events receipts)`": "look at it again",
    r"see `flexmeter [^`]*`": "check the name",
}
_FLAG = re.compile(r"""(?<![\w'"/-])--([a-z]+(?:-[a-z]+)*)(?: ([\w+-]+)\b(?![,/]))?""")
_VALUE = re.compile(r"start|end|in-order|missing|dmy|mdy|ymd|point|comma|UTC\S*|\d+")
_KEYS = {"tz": "timezone"}
_FAULTS = {
    "missing": "is missing; add it",
    "extra_forbidden": "is no known key; check its spelling",
    "too_short": "give at least {min_length}",
    "too_long": "give at most {max_length} at once",
    "string_too_short": "must have at least {min_length} characters",
    "string_too_long": "must have at most {max_length} characters",
    "greater_than": "must be over {gt}",
    "greater_than_equal": "must be at least {ge}",
    "less_than": "must be under {lt}",
    "less_than_equal": "must be at most {le}",
    "literal_error": "must be {expected}",
    "base64": "must be the file's bytes in base64",
    "date": "must be a day, such as 2027-01-11",
    "int": "must be a whole number",
    "float": "must be a number",
    "decimal": "must be an amount, such as 1234.50",
    "bool": "must be true or false",
    "string": "must be text",
    "list": "must be a list",
    "dict": "must be an object",
    "model": "must be an object",
}


def in_api_terms(message: str) -> str:
    """A flag becomes `key` or `key=value`, which the page shows as the label of that field."""
    for pattern, phrase in _PHRASES.items():
        message = re.sub(pattern, phrase, message)
    return _FLAG.sub(_as_key, message)


def fault_in_words(fault: Mapping[str, Any]) -> str:
    """One of pydantic's errors, without the value, which may be a password."""
    kind, context = fault["type"], fault.get("ctx", {})
    if kind == "json_invalid":
        return f"the body is not JSON: {context['error']} at character {fault['loc'][-1]}"
    keys = [str(part)[:40] for part in fault["loc"][1:] if "[" not in str(part)]
    words = _FAULTS.get(kind) or _FAULTS.get(kind.partition("_")[0], "is not valid; correct it")
    return f"{'.'.join(keys) or fault['loc'][0]}: {words.format_map(context)}"


def _as_key(flag: re.Match[str]) -> str:
    key, following = _KEYS.get(flag[1], flag[1].replace("-", "_")), flag[2]
    if following and _VALUE.fullmatch(following):
        return f"`{key}={following}`"
    return f"`{key}` {following}" if following else f"`{key}`"
