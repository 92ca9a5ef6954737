"""A board's two prompts: the one to type at, and the raw one that mpremote drives.

The Unix port's own discards pending input whenever it runs a line, and takes no timer meanwhile.
"""

import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

chip = __import__("chip")
_sys: "Any" = sys

_RAW, _FRIENDLY, _CANCEL, _END, _PASTE = b"\x01", b"\x02", b"\x03", b"\x04", b"\x05"
_WINDOW_BYTES = 4096
_WINDOW_TEXT = "\x00\x10"


class Prompt:
    def __init__(self, raw: bool) -> None:
        self.raw = raw
        self._names: dict[str, Any] = {"__name__": "__main__"}

    def run_file(self, path: str) -> None:
        try:
            with open(path) as file:
                source = file.read()
        except OSError:
            return
        self._say(self._run(source, path, "exec"))

    def serve(self) -> None:
        """Returns for a soft reset."""
        while self._serve_raw() if self.raw else self._serve_friendly():
            self.raw = not self.raw

    def _serve_raw(self) -> bool:
        self._say("raw REPL; CTRL-B to exit\n>")
        source = b""
        while (key := self._key()) != _FRIENDLY:
            if key == _RAW:
                if source == _PASTE + b"A":
                    self._answer(self._paste())
                else:
                    self._say("raw REPL; CTRL-B to exit\n>")
                source = b""
            elif key == _END:
                self._say("OK" if source else "OK\n")
                if not source:
                    return False
                self._answer(source)
                source = b""
            else:
                source = b"" if key == _CANCEL else source + key
        return True

    def _paste(self) -> bytes:
        self._say("R\x01" + _WINDOW_TEXT)
        source = bytearray()
        while (key := self._key()) not in (_END, _CANCEL):
            source += key
            if len(source) % _WINDOW_BYTES == 0:
                self._say("\x01")
        self._say("\x04")
        return bytes(source) if key == _END else b"raise KeyboardInterrupt"

    def _answer(self, source: bytes) -> None:
        self._say("\x04%s\x04>" % self._run(source, "<stdin>", "exec"))

    def _serve_friendly(self) -> bool:
        banner = "\nMicroPython %s on flexmeter's virtual board\n>>> " % sys.version.split()[2]
        self._say(banner)
        source = ""
        while (key := self._key()) != _RAW:
            if key == _END and not source:
                self._say("\n")
                return False
            if key in (_CANCEL, _FRIENDLY):
                source = ""
                self._say(banner if key == _FRIENDLY else "\n>>> ")
            else:
                source = self._type(source, key)
        self._say("\n")
        return True

    def _type(self, source: str, key: bytes) -> str:
        if key == b"\r":
            self._say("\n")
            lines = source.split("\n")
            if lines[0].rstrip().endswith(":") and lines[-1].strip():
                self._say("... ")
                return source + "\n"
            self._say((self._run(source, "<stdin>", "single") if source.strip() else "") + ">>> ")
            return ""
        if key in (b"\x08", b"\x7f"):
            self._say("\b \b" if source else "")
            return source[:-1]
        text = key.decode() if b" " <= key <= b"~" else ""
        self._say(text)
        return source + text

    def _run(self, source: str | bytes, name: str, mode: str) -> str:
        """The traceback, if any."""
        import io

        trace = io.StringIO()
        try:
            exec(compile(source, name, mode), self._names)
        except (Exception, KeyboardInterrupt) as error:
            _sys.print_exception(error, trace)
        lines = trace.getvalue().split("\n")
        return "\n".join(line for line in lines if "/firmware/" not in line)

    def _key(self) -> bytes:
        while True:
            try:
                chip.wait_for_input(sys.stdin)
            except KeyboardInterrupt:
                continue  # at a prompt it is a key like any other, and follows
            return sys.stdin.buffer.read(1) or sys.exit()

    def _say(self, text: str) -> None:
        sys.stdout.write(text)
