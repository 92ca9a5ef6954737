"""A simulated gateway's data folder on CPython, with only the calls that Windows has too."""

import os
import shutil

from flexmeter_gateway.store.disk import Disk


class AnyDisk(Disk):
    def rename(self, name: str, to: str) -> None:
        os.replace(self._path(name), self._path(to))  # Windows' `rename` replaces nothing

    def free_bytes(self) -> int:
        try:
            return shutil.disk_usage(self.root).free
        except AttributeError:  # the system cannot say, and a full disk will
            return 1 << 30

    def _sync_folder(self) -> None:
        """Windows cannot open a folder, and a simulation does not outlive a power cut."""
