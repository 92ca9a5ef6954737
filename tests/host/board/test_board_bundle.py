"""The bundle: reproducible, checked when read, and built without a network."""

import hashlib
import io
import json
import os
import subprocess
import tarfile
from unittest import mock

import pytest

from flexmeter_host.errors import Failure
from flexmeter_host.field.board import libraries
from flexmeter_host.field.board.bundle import pack_bundle
from support import peers
from support.boards import bundle_file, program
from support.cli import FLEXMETER, flexmeter


def test_another_process_builds_the_same_bytes_with_no_index(tmp_path):
    ours = pack_bundle(program())
    nowhere = f"http://127.0.0.1:{peers.free_port()}/"
    environment = os.environ | {"PYTHONHASHSEED": "7", "PIP_INDEX_URL": nowhere, "TZ": "Asia/Tokyo"}
    done = subprocess.run(
        [*FLEXMETER, "bundle"], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert ours.sha256 in done.stdout and "micropython-modbus 2.3.7 (GPL-3.0)" in done.stderr
    assert (tmp_path / "flexmeter.bundle").read_bytes() == ours.data


def test_the_manifest_has_the_hash_of_every_file_and_nothing_for_linux(tmp_path):
    manifest = json.loads(flexmeter("bundle", "--show", bundle_file(tmp_path)).stdout)
    assert manifest["files"] == {n: hashlib.sha256(d).hexdigest() for n, d in program().items()}
    assert "flexmeter_gateway/profiles/nibe-s.json" in manifest["files"]
    assert not [name for name in manifest["files"] if "linux" in name or "doctor" in name]


@pytest.mark.parametrize("harm", ["empty", "head", "cut", "flip", "huge"])
def test_a_damaged_bundle_is_refused(harm, tmp_path):
    path = bundle_file(tmp_path)
    data = path.read_bytes()
    middle = len(data) // 3
    harmed = {
        "empty": b"",
        "head": data[:6],
        "cut": data[:-20],
        "flip": data[:middle] + bytes(40) + data[middle + 40 :],
        "huge": data * 9,
    }
    path.write_bytes(harmed[harm])
    done = flexmeter("bundle", "--show", path)
    assert done.returncode == 2 and str(path) in done.stderr


def test_a_library_is_taken_only_with_its_pinned_hash(tmp_path, monkeypatch):
    archive = io.BytesIO()
    with tarfile.open(fileobj=archive, mode="w") as tar:
        tar.addfile(tarfile.TarInfo("lib-1/lib/code.py"), io.BytesIO())
    pin = {"name": "lib", "version": "1", "files": ["lib/code.py"], "sha256": "0" * 64}
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(libraries, "pins", lambda: [pin])
    with mock.patch("pypi_simple.PyPISimple") as client:
        index = client.return_value.__enter__.return_value
        index.get_project_page.return_value.packages = [mock.Mock(version="1")]
        index.download_package = lambda _, path, **__: path.write_bytes(archive.getvalue())
        with pytest.raises(Failure, match="pinned hash"):
            libraries.libraries_dir()
        pin["sha256"] = hashlib.sha256(archive.getvalue()).hexdigest()
        assert (libraries.libraries_dir() / "lib/code.py").is_file()
        client.side_effect = OSError
        assert libraries.libraries_dir().is_dir(), "it is kept"
