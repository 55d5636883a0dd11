"""Keeps connections and pipes out of child processes.

A child that holds a copy of one keeps it open after we die: an instrument that takes one client stays taken, and
whoever waits for a pipe to close waits on. Windows has no fork, and gives a child nothing unless asked to.
"""

import os
import socket
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_withheld: dict[object, dict[int, os.stat_result]] = {}


def withhold(owner: object, descriptor: int) -> None:
    """No child gets this file descriptor. The owner must call `forget` when it closes it."""
    if sys.platform != "win32":
        os.set_inheritable(descriptor, False)
        _withheld.setdefault(owner, {})[descriptor] = os.fstat(descriptor)


def forget(owner: object) -> None:
    _withheld.pop(owner, None)


@contextmanager
def withholding_connections(owner: object) -> Iterator[None]:
    """Withholds the network sockets and devices that are opened in here, since VISA does not say which they are."""
    before = _open_descriptors()
    yield
    for descriptor in _open_descriptors() - before:
        with suppress(OSError):
            if _is_connection(descriptor):
                withhold(owner, descriptor)


def _open_descriptors() -> set[int]:
    found: set[int] = set()
    if sys.platform != "win32":
        with suppress(OSError):
            for name in os.listdir("/dev/fd"):  # noqa: PTH208
                with suppress(OSError):  # the listing's own is closed by now
                    os.fstat(int(name))
                    found.add(int(name))
    return found


def _is_connection(descriptor: int) -> bool:
    if sys.platform == "win32":
        return False
    else:
        mode = os.fstat(descriptor).st_mode
        if not stat.S_ISSOCK(mode):
            return stat.S_ISCHR(mode)
        # Python changes the mode of a socket that it wraps if the program has set a default time-out.
        is_blocking = os.get_blocking(descriptor)
        with socket.socket(fileno=os.dup(descriptor)) as copy:
            os.set_blocking(descriptor, is_blocking)
            return copy.family in (socket.AF_INET, socket.AF_INET6)


def _let_go() -> None:
    """Each number stays in use, so that the child's copies of our objects can never close or write another file."""
    if not _withheld:
        return
    nowhere = os.open(os.devnull, os.O_RDWR)
    for descriptors in _withheld.values():
        for descriptor, identity in descriptors.items():
            with suppress(OSError):
                if os.path.samestat(os.fstat(descriptor), identity):
                    os.dup2(nowhere, descriptor, inheritable=False)
    os.close(nowhere)
    _withheld.clear()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_let_go)
