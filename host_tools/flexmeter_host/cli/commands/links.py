"""`flexmeter links`: the households' private links."""

from pathlib import Path
from typing import Annotated

import typer

from flexmeter_host.cli.options import option_groups, optional_file
from flexmeter_host.cli.outputs import check_outputs
from flexmeter_host.cli.server_options import DatabaseFlags, HomeIds, show, stamp
from flexmeter_host.errors import InputError
from flexmeter_host.output.formats import counted, note

app = typer.Typer(name="links", no_args_is_help=True, help="Keep the households' private links.")


@app.command("make")
@option_groups
def make_links(
    ids: HomeIds,
    server: DatabaseFlags,
    url: Annotated[
        str | None,
        typer.Option("--url", metavar="URL", help="The server's, in place of dashboard.url."),
    ] = None,
    language: Annotated[
        str | None,
        typer.Option(metavar="en|cs", help="Without it, the page follows the phone's language."),
    ] = None,
    qr: Annotated[
        Path | None, optional_file("Write one home's QR code as .png, .svg or .pdf.")
    ] = None,
    letters: Annotated[
        Path | None, optional_file("Write a letter with its QR code for each home, as .html.")
    ] = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="End the links that the homes have now.")
    ] = False,
) -> None:
    """Make a link to each home's own page. It is printed only once."""
    from flexmeter_host.dashboard.settings import web_settings
    from flexmeter_host.household import letters as printing
    from flexmeter_host.household import links
    from flexmeter_host.output.language import Language
    from flexmeter_host.output.texts import ENGLISH

    check_outputs([qr, letters])
    if qr and (len(set(ids)) > 1 or qr.suffix.lower() not in printing.QR_SUFFIXES):
        raise InputError("--qr takes one home and a .png, .svg or .pdf file; or use --letters")
    if letters and letters.suffix.lower() != ".html":
        raise InputError(f"{letters}: --letters writes an .html file, which a browser prints")
    words = Language(language or ENGLISH)
    settings = web_settings(server.settings.dashboard, server.config, url=url)
    origin = settings.origin(settings.port)
    with server.open() as db:
        keys = links.make(db, ids, replace=replace)
    urls = {home: links.address(origin, key, language) for home, key in keys.items()}
    show(("home", "url"), urls.items())  # first, so that a file that fails loses no link
    for warning in links.warnings(origin):
        note(warning)
    if qr:
        printing.write_qr(urls[ids[0]], qr)
    if letters:
        printing.write_letters(urls, words, letters)


@app.command("list")
@option_groups
def list_links(server: DatabaseFlags) -> None:
    """List the homes that have a link. The links themselves are not kept."""
    from flexmeter_host.household import links

    with server.open() as db:
        show(("home", "made"), ((link.home, stamp(link.made_s)) for link in links.find(db)))


@app.command("revoke")
@option_groups
def revoke_links(ids: HomeIds, server: DatabaseFlags) -> None:
    """End the homes' links, and their calendars, at once."""
    from flexmeter_host.household import links

    with server.open() as db:
        revoked = len(links.revoke(db, ids))
    without = len(set(ids)) - revoked
    print(f"{counted(revoked, 'link')} revoked" + (f", {without} had none" if without else ""))
