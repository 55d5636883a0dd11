"""Keeps two processes on this PC off the same instruments. The system frees a lock when its process dies."""

import hashlib
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout
from pyvisa import rname

from cellbench.addresses import instrument_keys
from cellbench.wiring import Wiring
from cellcycler.spec.errors import InputError

WAIT_S = 4.0
"""Long enough for a guard to finish switching off after the run before."""


class BenchInUseError(InputError):
    """Another process holds one of the bench's instruments."""


def lock_keys(wiring: Wiring) -> dict[str, str]:
    """Each lock that the bench needs, with the address that it is for. It looks host names up."""
    addresses = [place.address for place in wiring.instruments.values()]
    return {_released_key(address): address for address in addresses} | instrument_keys(addresses, look_up=True)


@contextmanager
def bench_lock(wiring: Wiring, wait_s: float = WAIT_S, keys: dict[str, str] | None = None) -> Iterator[None]:
    """`keys` are the bench's `lock_keys`, from a caller that cannot wait for them."""
    roles = {place.address: role for role, place in wiring.instruments.items()}
    with ExitStack() as held:
        for key, address in sorted((keys or lock_keys(wiring)).items()):
            path = _folder() / f"{hashlib.sha256(key.encode()).hexdigest()[:24]}.lock"
            try:
                held.enter_context(FileLock(path, mode=0o666).acquire(timeout=wait_s, poll_interval=0.01))
            except Timeout:
                cause = f"the {roles[address]} at {address} is in use by another run on this PC, or by its guard"
                raise BenchInUseError(f"{cause}. Wait for it, or end it with: cycler stop SESSION") from None
        yield


def _released_key(address: str) -> str:
    """What cellcycler 0.1 locks, so that its runs and ours keep each other off."""
    try:
        return str(rname.parse_resource_name(address.strip())).upper()
    except Exception:
        return address.strip().upper()


def _folder() -> Path:
    """One folder for every user of the PC, whatever their environment says."""
    if sys.platform == "win32":
        from platformdirs import site_data_path

        folder = site_data_path("cellcycler", appauthor=False) / "locks"
    else:
        folder = Path("/tmp/cellcycler-locks")
    folder.mkdir(parents=True, exist_ok=True)
    with suppress(OSError):
        folder.chmod(0o777)
    return folder
