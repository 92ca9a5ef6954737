"""A PostgreSQL server of the test's own, on a free loopback port."""

import contextlib
import itertools
import os
import pwd
import shutil
import signal
import subprocess
import tempfile

from support import peers


class Postgres:
    """A context manager. `durable` keeps the flush to disk that tests do without."""

    def __init__(self, durable=False):
        self.port = peers.free_port()
        self._durable = durable
        self._names = (f"db{number}" for number in itertools.count())
        self._stack = contextlib.ExitStack()

    def __enter__(self):
        initdb = peers.program("initdb")
        # Not under pytest's folder, which only its owner may enter.
        self._folder = self._stack.enter_context(tempfile.TemporaryDirectory(prefix="postgres-"))
        self._as = {"cwd": self._folder}
        if os.geteuid() == 0:  # PostgreSQL refuses to run as root
            nobody = pwd.getpwnam("nobody")
            shutil.chown(self._folder, nobody.pw_uid, nobody.pw_gid)
            self._as |= {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
        options = ["--auth=trust", "--username=postgres", "--no-sync", "--no-locale", "-E", "UTF8"]
        subprocess.run([initdb, *options, "data"], check=True, capture_output=True, **self._as)
        self._server = os.path.join(os.path.dirname(os.path.realpath(initdb)), "postgres")
        self.start()
        self._stack.callback(self.stop)
        return self

    def __exit__(self, *_):
        self._stack.close()

    def start(self):
        command = [self._server, "-D", "data", "-h", "127.0.0.1", "-p", str(self.port), "-k", ""]
        command += [] if self._durable else ["-F"]
        self._process = subprocess.Popen(command, stderr=subprocess.DEVNULL, **self._as)
        peers.wait_for(self._answers, "PostgreSQL")

    def stop(self):
        self._process.send_signal(signal.SIGINT)  # does not wait for clients to leave
        self._process.wait(60)

    def url(self, name="postgres", user="postgres"):
        return f"postgresql://{user}@127.0.0.1:{self.port}/{name}"

    def execute(self, statement):
        import psycopg

        with psycopg.connect(self.url(), autocommit=True) as connection:
            connection.execute(statement)

    def new_database(self):
        """The URL of an empty one."""
        name = next(self._names)
        self.execute(f"CREATE DATABASE {name}")
        return self.url(name)

    def _answers(self):
        import psycopg

        try:
            self.execute("SELECT 1")
        except psycopg.OperationalError:
            return False
        return True
