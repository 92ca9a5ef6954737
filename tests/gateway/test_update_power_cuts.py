"""The power is cut at, and half way through, every write of an update to littlefs."""

import json
import os
import sys

from flexmeter_gateway.store.disk import Disk
from flexmeter_gateway.updates.receiver import receive
from support.portable import MICROPYTHON, Random
from support.updating import KEY, Sender, name_of

if MICROPYTHON:
    import vfs

    from faults.flash import Flash, formatted

RUNTIMES = ("micropython",)
OLD = {"bundle": Random(1).bytes(5000), "config": b'{"home":"h1","control":true}'}
NEW = {"bundle": Random(2).bytes(5000), "config": b'{"home":"h1","control":false}' + b" " * 6000}
HISTORY = Random(3).bytes(6000)


class Inert:
    """Stands for the hardware, and for the parts of a gateway that write nothing."""

    now_s, stopping = None, False

    def __getattr__(self, name):
        return self

    def __call__(self, *arguments, **keywords):
        return self


def load_boot():
    names = {"__name__": "flexmeter_boot", "print": Inert()}
    sys.modules["machine"] = sys.modules["flexmeter_mount"] = Inert()
    folder = sys.modules["flexmeter_gateway"].__path__
    if sys.modules["flexmeter_gateway"].__file__.endswith(".mpy"):
        boot = __import__("boot.flexmeter_boot").flexmeter_boot
        boot.print = names["print"]
        return boot.__dict__
    with open(folder + "/ports/board/boot/flexmeter_boot.py") as file:
        exec(file.read(), names)
    return names


class Board(Inert):
    """The real boot file and the real receiver, on the flash that is mounted."""

    config = {"home": "h1", "update_key": KEY}

    def __init__(self, boot):
        self.boot = boot
        self.restart()

    def restart(self):
        bundle, config, record = self.boot["mount_next"](None, None)[:3]
        self.running = {"bundle": bundle, "config": config, "record": record}
        self.stopping = False

    def send(self, kind, message):
        self.answer = message

    def device_health(self):
        return {}

    def exchange(self, payload):
        receive(self, ".", self.running, payload)
        return self.answer

    def program(self):
        return {kind: Disk(".").read(self.running[kind]) for kind in OLD}

    def update(self, kind, serial, confirm=True):
        sender = Sender(self.exchange, kind, NEW[kind], serial)
        if sender.transfer()["state"] != "installed":
            self.restart()
            assert sender.ask(confirm=confirm)["state"] == ("installed" if confirm else "trying")
        self.restart()


def provisioned():
    flash = formatted("/")
    os.chdir("/")
    names = {kind: name_of(kind, data) for kind, data in OLD.items()}
    for kind, name in names.items():
        Disk(".").replace(name, OLD[kind])
    Disk(".").replace("current", json.dumps(dict(names, serial=1)).encode())
    Disk("/data").replace("intervals-1", HISTORY)
    return flash


def cuts_of(flash, action):
    cuts = []

    def remember(block, before, after):
        changed = [at for at in range(0, 4096, 16) if before[at : at + 16] != after[at : at + 16]]
        if changed:
            middle, torn = changed[len(changed) // 2] + 8, list(flash.blocks)
            torn[block] = after[:middle] + before[middle:]
            cuts.extend((torn, list(flash.blocks)))

    flash.on_write = remember
    action()
    return cuts


def survive(kind, confirm):
    boot, folder = load_boot(), os.getcwd()
    updated = dict(OLD, **{kind: NEW[kind]})
    path = sys.path[:]
    if sys.modules["flexmeter_gateway"].__file__.endswith(".mpy"):  # it loads code as it goes
        vfs.mount(vfs.VfsPosix("/"), "/host")
        sys.path[:] = ["/host" + each for each in path if each.startswith("/")]
    try:
        cuts = cuts_of(provisioned(), lambda: Board(boot).update(kind, 2, confirm))
        settled = []
        for blocks in cuts:
            Flash(blocks).mount("/")
            os.chdir("/")
            board = Board(boot)
            if board.running["record"] == "trying":
                assert board.program() == updated
                board.restart()
            assert board.running["record"] == "current" and board.program() in (OLD, updated)
            settled.append(board.program() == updated)
            board.update(kind, 3)
            assert board.program() == updated and Disk("/data").read("intervals-1") == HISTORY
            # Or a damaged record could bring back an old password, or a withdrawn consent.
            assert Disk(".").names("config-") == [name_of("config", updated["config"])]
    finally:
        if sys.path != path:
            vfs.umount("/host")
            sys.path[:] = path
        vfs.umount("/")
        vfs.mount(vfs.VfsPosix(), "/")
        os.chdir(folder)
    print(kind, confirm, len(cuts), "cuts")
    # The old copy holds until one write, the confirmation, and the new one from then on.
    assert len(cuts) > 40 and settled == sorted(settled) and not settled[0]
    assert settled[-1] == confirm


def test_a_bundle_that_is_confirmed():
    survive("bundle", True)


def test_a_bundle_that_is_rolled_back():
    survive("bundle", False)


def test_a_configuration_that_is_confirmed():
    survive("config", True)


def test_a_configuration_that_is_rolled_back():
    survive("config", False)
