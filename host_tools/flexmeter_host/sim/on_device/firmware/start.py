"""One run of the virtual board, from a reset to the next. The argument is the chip's state."""

import os
import socket
import sys

import vfs

chip, flash, loopback, prompt = (__import__(n) for n in ("chip", "flash", "loopback", "prompt"))


def main() -> None:
    state = chip.STATE
    __import__("peripherals").install()
    sys.modules["time"] = chip
    sys.modules["socket"] = loopback.LoopbackSockets(socket, state["modbus_port"], state["offline"])
    sys.modules["usocket"] = sys.modules["socket"]
    # A board's firmware has no `flash` or `prompt` that could hide a user's module of that name.
    for name in ("chip", "flash", "limits", "loopback", "peripherals", "prompt"):
        del sys.modules[name]

    file = open(state["flash_fd"], "r+b")  # noqa: SIM115 (open for the life of the process)
    root = flash.open_littlefs(flash.Flash(file))
    vfs.umount("/")
    vfs.mount(root, "/")
    os.chdir("/")
    sys.path[:] = ["", ".frozen", "/lib"]

    console = prompt.Prompt(state["raw"])
    chip.tell("up")
    try:
        console.run_file("boot.py")
        if not console.raw:
            console.run_file("main.py")
        console.serve()
    except SystemExit:
        pass
    print("MPY: soft reboot")
    chip.restart("raw" if console.raw else "soft")


if __name__ == "__main__":
    main()
