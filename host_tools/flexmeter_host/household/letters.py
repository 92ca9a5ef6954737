"""A link as a QR code, and as a letter to print."""

import io
from collections.abc import Mapping
from html import escape
from pathlib import Path

import segno

from flexmeter_host.errors import InputError
from flexmeter_host.output.language import Language

QR_SUFFIXES = (".png", ".svg", ".pdf")
_PAGE = """<!doctype html>
<html lang="{code}">
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{title}</title>
<style>
body {{ font: 13pt/1.5 system-ui, sans-serif; max-width: 15cm; margin: auto }}
section {{ padding-top: 2cm }} section + section {{ break-before: page }}
svg {{ width: 7cm; height: 7cm }} code {{ overflow-wrap: anywhere }}
</style>
{letters}
</html>
"""


def qr_svg(url: str) -> str:
    return str(_code(url).svg_inline(omitsize=True, light="#fff"))


def qr_rows(url: str) -> list[str]:
    """With its margin. A dark module is `1`."""
    return ["".join(map(str, row)) for row in _code(url).matrix_iter()]


def wording(home: str, words: Language) -> list[str]:
    """The letter's title, and then its paragraphs."""
    return [words.say(f"letter.{part}", home=home) for part in ("title", "scan", "private")]


def write_qr(url: str, path: Path) -> None:
    image = io.BytesIO()
    _code(url).save(image, kind=path.suffix[1:].lower(), scale=8, light="#fff")
    _write_privately(path, image.getvalue())


def write_letters(urls: Mapping[str, str], words: Language, path: Path) -> None:
    """One HTML file, which prints a sheet for each home."""
    letters = []
    for home, url in urls.items():
        title, *paragraphs = map(escape, wording(home, words))
        text = "".join(f"<p>{paragraph}</p>" for paragraph in paragraphs)
        letters.append(
            f"<section><h1>{title}</h1>{text}{qr_svg(url)}<p><code>{escape(url)}</code></p></section>"
        )
    title = escape(words.say("page.title"))
    page = _PAGE.format(code=words.code, title=title, letters="\n".join(letters))
    _write_privately(path, page.encode())


def _code(url: str) -> segno.QRCode:
    return segno.make_qr(url, error="m")


def _write_privately(path: Path, content: bytes) -> None:
    try:
        path.touch(0o600)
        path.chmod(0o600)
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror})") from None
