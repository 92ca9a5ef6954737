"""Asks for what flags did not give. Questions go to standard error."""

import getpass
import sys

from flexmeter_host.errors import InputError


def may_ask() -> bool:
    """Whether someone is there to answer a question that could be left out."""
    return sys.stdin is not None and sys.stdin.isatty()


def ask(question: str, flag: str = "", default: str | None = None, secret: bool = False) -> str:
    """Without a `default`, the end of input is an error that names the `flag` to give."""
    prompt = f"{question}{f' [{default}]' if default else ''}: "
    while True:
        try:
            line = _read_line(prompt, secret)
        except EOFError:
            print(file=sys.stderr)
            if default is None:
                raise InputError(f"{flag}: is missing; give it, or answer the question") from None
            return default
        answer = (line if secret else line.strip()) or default
        if answer is not None:
            return answer


def ask_yes(question: str) -> bool:
    return ask(f"{question} (yes or no)", default="no").lower() in ("y", "yes")


def _read_line(prompt: str, secret: bool) -> str:
    if secret and may_ask():
        return getpass.getpass(prompt)
    print(prompt, end="", file=sys.stderr, flush=True)
    line = sys.stdin.readline() if sys.stdin else ""
    if not line:
        raise EOFError
    return line.rstrip("\r\n")
