"""Whether the database still takes writes. A full one goes on answering reads."""

import os
import shutil
import threading
import time
from pathlib import Path

from flexmeter_host.aggregator import schema
from flexmeter_host.aggregator.database import Database, upsert
from flexmeter_host.errors import Failure, InputError

_EVERY_S = 2.0  # anyone may ask, and must not be able to keep the disk busy
_DOUBT_S = 20.0  # a small write can fit where a batch of reports did not
_LEAST_FREE_BYTES = 2**20


class WriteProbe:
    def __init__(self, db: Database) -> None:
        self._db = db
        self._lock = threading.Lock()
        self._again_at, self._passed = 0.0, False

    def passes(self) -> bool:
        failed_at = self._db.write_failed_at
        if failed_at is not None and time.monotonic() < failed_at + _DOUBT_S:
            return False
        with self._lock:
            if time.monotonic() >= self._again_at:
                self._passed = self._try()
                self._again_at = time.monotonic() + _EVERY_S
            return self._passed

    def _try(self) -> bool:
        db = self._db
        try:
            with db.write() as connection:
                upsert(connection, schema.probe, [{"id": 1, "noise": os.urandom(16_384)}])
            # SQLite writes over its old log, and so needs no new room for a while.
            return (
                not db.is_sqlite or shutil.disk_usage(Path(db.name).parent).free > _LEAST_FREE_BYTES
            )
        except (Failure, InputError, OSError):
            return False
