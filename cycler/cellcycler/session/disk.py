"""What it takes for a file to survive a power cut, and the drives on which that cannot be promised."""

import os
import sys
from contextlib import suppress
from pathlib import Path

_NETWORK_SYSTEMS = {
    *("nfs", "nfs4", "cifs", "smb3", "smbfs", "afpfs", "webdav", "davfs", "9p", "afs", "ceph", "glusterfs", "lustre"),
    *("sshfs", "rclone", "s3fs", "gcsfuse", "gvfsd-fuse", "vboxsf"),
}
_DRIVE_REMOTE = 4


def write_through(path: Path, text: str) -> None:
    """The text is on the disk when this returns. The file's name is after `sync_folder`."""
    with path.open("w", encoding="utf-8") as file:
        file.write(text)
        file.flush()
        _sync(file.fileno())


def sync_folder(folder: Path) -> None:
    with suppress(OSError):  # Windows cannot open a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            _sync(descriptor)
        finally:
            os.close(descriptor)


def _sync(descriptor: int) -> None:
    if sys.platform == "darwin":  # whose fsync leaves the data in the drive's cache
        import fcntl

        with suppress(OSError):  # not every file system has it
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def network_warnings(path: Path) -> list[str]:
    """Of a session, or a folder for sessions. It need not exist yet."""
    with suppress(OSError):
        if _is_on_network(path.resolve()):
            return [
                "The session is on a network drive, where a lost connection stops the test and can damage its data. "
                "Record to a local disk, and copy the session afterwards."
            ]
    return []


def _is_on_network(path: Path) -> bool:
    if sys.platform == "win32":
        import ctypes

        drive = path.drive.upper().removeprefix("\\\\?\\")
        return drive.startswith(("\\\\", "UNC")) or ctypes.windll.kernel32.GetDriveTypeW(f"{drive}\\") == _DRIVE_REMOTE
    else:
        import psutil

        systems = {Path(mount.mountpoint): mount.fstype for mount in psutil.disk_partitions(all=True)}
        system = next((systems[folder] for folder in (path, *path.parents) if folder in systems), "")
        return system.removeprefix("fuse.") in _NETWORK_SYSTEMS
