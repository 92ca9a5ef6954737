"""`flexmeter flash`: real esptool against a simulated boot loader, and a folder as a Pico."""

import pytest

from flexmeter_host.field.flashing import pico
from support.cli import flexmeter
from support.esp32_loader import Esp32Loader
from support.firmware_files import PROGRAM, RP2350, esp32_bin, esp32_image, pico_drive, uf2

FILES_AT = 0x200000


@pytest.fixture
def flash(tmp_path, monkeypatch):
    monkeypatch.setattr(pico, "_MOUNTS", (f"{tmp_path}/media/*",))

    def run(data, *flags, stdin=""):
        (tmp_path / "firmware").write_bytes(data)
        return flexmeter("flash", tmp_path / "firmware", *flags, stdin=stdin)

    return run


def refused(done, text, status=2):
    assert (done.returncode, done.stdout) == (status, "") and text in done.stderr, done.stderr


@pytest.mark.parametrize(
    ("board_id", "data"), [("RPI-RP2", uf2()), ("RP2350", uf2(RP2350))], ids=["pico", "pico2"]
)
def test_a_pico_is_found_and_written_after_a_yes(flash, tmp_path, board_id, data):
    (tmp_path / "media" / "stick").mkdir(parents=True)
    with pico_drive(tmp_path / "media" / "pico", board_id) as drive:
        refused(flash(data), "nothing was written")
        assert not list(drive.glob("*.uf2"))
        done = flash(data, stdin="yes\n")
    assert done.returncode == 0 and "flexmeter pull" in done.stderr, done.stderr
    assert (drive / "firmware.uf2").read_bytes() == data


def test_a_pico_gets_no_file_that_does_not_fit(flash, tmp_path):
    good = uf2()
    refused(flash(good, "--yes"), "hold BOOTSEL")
    with pico_drive(tmp_path / "media" / "pico") as drive:
        for data, text in (
            (uf2(RP2350), "is for an RP2350 (Pico 2 W), but"),
            (uf2(0xC47E5767), "is not for a Pico"),
            (good[:-512], "damaged or cut short"),
            (good[:-100], "damaged or cut short"),
            (good[:512] + good[:512] + good[1024:], "damaged or cut short"),
            (uf2(start=0x20000000), "does not begin at the start"),
            (uf2(program=PROGRAM.ljust(1201 * 1024)), "does not fit the 1200 KiB"),
            (uf2(program=b"blink" * 200), "is not MicroPython"),
            (uf2(program=PROGRAM.replace(b"WLAN", b"none")), "without Wi-Fi"),
            (b"<html>Not found</html>", "is neither a .uf2 nor"),
            (b"", "is neither a .uf2 nor"),
        ):
            refused(flash(data, "--yes"), text)
        refused(flash(esp32_bin(), "--yes", "--drive", drive), "is for an ESP32; give --port")
        refused(flash(good, "--yes", "--drive", tmp_path), "is not a Pico's drive")
        with pico_drive(tmp_path / "media" / "second"):
            refused(flash(good, "--yes"), "say which Pico")
    assert not list(tmp_path.rglob("*.uf2"))


def test_a_pico_that_stays_in_its_boot_loader_is_a_failure(flash, tmp_path, monkeypatch):
    monkeypatch.setattr(pico, "_RESTART_S", 0)
    (tmp_path / "INFO_UF2.TXT").write_text("Board-ID: RPI-RP2")
    refused(flash(uf2(), "--yes", "--drive", tmp_path), "did not restart", 1)


def test_an_esp32_is_erased_the_first_time_and_keeps_its_files_the_next(flash):
    first, second = esp32_bin(), esp32_bin(program=PROGRAM + b"next")
    with Esp32Loader() as board:
        refused(flash(first, "--port", board.port), "ERASES all")
        assert not any(board.flash)
        done = flash(first, "--port", board.port, "--yes")
        assert done.returncode == 0 and len(done.stdout.splitlines()) == 1, done
        assert board.flash == (b"\xff" * 0x1000 + first).ljust(len(board.flash), b"\xff")

        board.flash[FILES_AT : FILES_AT + 7] = b"history"
        assert "files stay" in flash(second, "--port", board.port, "--yes").stderr
        assert board.flash.startswith(second, 0x1000) and board.flash.startswith(
            b"history", FILES_AT
        )
        board.stuck_at = 0x10100
        refused(flash(second, "--port", board.port, "--yes", "--erase"), "writing failed", 1)
        assert b"history" not in board.flash


def test_an_esp32_gets_no_file_that_does_not_fit(flash, tmp_path):
    good = esp32_bin()
    with Esp32Loader(2 << 20) as board:
        for data, text in (
            (esp32_bin("esp32s3"), "is for an ESP32-S3, but the board is an ESP32"),
            (esp32_bin(end=4 << 20), "needs 4 MB of flash, but the board has 2MB"),
            (esp32_image("esp32", PROGRAM), "has no partition table"),
            (good[:-40], "damaged or cut short"),
            (good[:0xF000], "damaged or cut short"),
            (good[:-900] + b"?" + good[-899:], "damaged or cut short"),
            (esp32_bin(program=b"blink" * 200), "is not MicroPython"),
            (b"\xe9", "has no partition table"),
            (uf2(), "is for a Pico, which takes neither --port"),
        ):
            refused(flash(data, "--port", board.port, "--yes"), text)
        assert not any(board.flash)
    refused(flash(good, "--port", tmp_path / "absent"), "no ESP32 answers", 1)
