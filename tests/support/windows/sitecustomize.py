"""Takes from this Python, and from those that it starts, what Windows lacks or does otherwise."""

import builtins
import functools
import os
import signal
import socket
import sys

# Windows has a pair of its own making, which needs no AF_UNIX.
socket.socketpair = functools.partial(socket.socketpair, socket.AF_UNIX)
for module, names in {
    os: "statvfs fstatvfs geteuid getuid getgid setsid killpg fork register_at_fork sync chown "
    "fchmod openpty mkfifo pread pwrite O_NOFOLLOW O_NONBLOCK O_DIRECTORY",
    signal: "SIGHUP SIGUSR1 SIGALRM alarm",
    socket: "AF_UNIX MSG_DONTWAIT",
}.items():
    for name in names.split():
        if hasattr(module, name):
            delattr(module, name)

_open, _rename, _import = os.open, os.rename, builtins.__import__
_ABSENT = ("fcntl", "termios", "tty", "pty", "pwd", "grp", "resource")


def _is_ours():
    """The standard library and others choose by the platform, which stays Linux."""
    caller = sys._getframe(2).f_globals
    return "flexmeter_" in (caller.get("__file__") or "")


def _open_no_folder(path, *arguments, **keywords):
    if _is_ours() and os.path.isdir(path):
        raise PermissionError(13, "Permission denied", path)
    return _open(path, *arguments, **keywords)


def _rename_over_nothing(source, target, **keywords):
    if _is_ours() and os.path.exists(target):
        raise FileExistsError(17, "Cannot create a file when that file already exists", target)
    return _rename(source, target, **keywords)


def _import_no_posix(name, *arguments, **keywords):
    if name in _ABSENT and _is_ours():
        raise ModuleNotFoundError(f"No module named {name!r}")
    return _import(name, *arguments, **keywords)


os.open, os.rename, builtins.__import__ = _open_no_folder, _rename_over_nothing, _import_no_posix
