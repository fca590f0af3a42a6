"""Keeping a second run out of a folder, in a way that a killed run cannot leave behind for ever."""

import contextlib
import hashlib
import os
import socket
import time
from collections.abc import Iterator
from pathlib import Path
from threading import Event, Thread

from filelock import FileLock, Timeout

from irjax._errors import InputError

LOCK, LEASE = ".lock", ".lease"
HEARTBEAT_SECONDS = 2.0
_MISSED_HEARTBEATS = 15  # a loaded cluster file system can hide a few


def _has_locks(path: Path) -> bool:
    """Some cluster file systems have no `flock`, and there filelock would leave a marker that outlives a kill."""
    try:
        import fcntl
    except ImportError:  # Windows has locks of its own
        return True
    with open(path, "a") as stream:
        try:
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return isinstance(error, BlockingIOError)
    return True


def _is_renewed(path: Path) -> bool:
    """Watch the lease for a change, since the clocks of two machines cannot be compared."""
    try:
        seen = path.read_bytes()
        for _ in range(_MISSED_HEARTBEATS):
            time.sleep(HEARTBEAT_SECONDS)
            if path.read_bytes() != seen:
                return True
    except FileNotFoundError:
        pass
    return False


@contextlib.contextmanager
def _leased(path: Path, is_locked: bool) -> Iterator[None]:
    """With the lock in hand, a lease from this same machine is known to be that of a dead run."""
    machine = hashlib.sha256(socket.gethostname().encode()).hexdigest()[:16]
    with contextlib.suppress(FileNotFoundError):
        if not (is_locked and path.read_text().startswith(machine)) and _is_renewed(path):
            raise Timeout(str(path))
    path.unlink(missing_ok=True)
    try:
        with path.open("x") as lease:
            lease.write(machine)
    except FileExistsError:
        raise Timeout(str(path)) from None
    finished = Event()

    def renew() -> None:
        while not finished.wait(HEARTBEAT_SECONDS):
            # It is not emptied first, or a kill could leave it with no machine.
            with contextlib.suppress(OSError), path.open("r+") as lease:
                lease.write(machine + os.urandom(8).hex())

    heart = Thread(target=renew, daemon=True)
    heart.start()
    try:
        yield
    finally:
        finished.set()
        heart.join()
        path.unlink(missing_ok=True)


@contextlib.contextmanager
def held(folder: Path) -> Iterator[None]:
    """The operating system frees a lock when its process dies, but under Lustre's `localflock` other machines do not
    see it. So there is a lease too, which lapses when it is no longer renewed."""
    with contextlib.ExitStack() as stack:
        try:
            if is_locked := _has_locks(folder / LOCK):
                stack.enter_context(FileLock(folder / LOCK, timeout=0))
            stack.enter_context(_leased(folder / LEASE, is_locked))
        except Timeout:
            raise InputError(f"Another run is writing to {folder}. Wait for it, or choose a new folder.") from None
        yield
