"""`flexmeter worker`: the aggregator without its web pages."""

import logging
import signal
import threading

import typer

from flexmeter_host.cli.options import option_groups
from flexmeter_host.cli.server_options import DatabaseFlags
from flexmeter_host.output.formats import note

app = typer.Typer()


@app.command()
@option_groups
def worker(server: DatabaseFlags) -> None:
    """Send events and store reports until stopped. Several can share one broker and database."""
    from flexmeter_host.aggregator.service import running

    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(message)s")
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    with running(server.settings) as aggregator:
        broker = aggregator.broker
        note(f"ready: broker {broker.host}:{broker.port}, database {aggregator.db.name}")
        while not stop.wait(0.5):  # a bare wait cannot be interrupted on Windows
            pass
    note(f"stopped: {aggregator.counts['stored']} reports stored")
