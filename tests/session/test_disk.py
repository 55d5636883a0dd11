"""Flushing on macOS, and network drives. Other systems are stood in for."""

import ctypes
import sys
from contextlib import closing
from pathlib import PureWindowsPath
from types import SimpleNamespace

import pytest

import cellcycler
from cellcycler.run.schedule.queue_file import Queue, QueueFile
from cellcycler.session import disk
from cellcycler.session.sqlite import connect
from rehearsal import rehearse

REST = [{"rest": "1 s"}]


def on(monkeypatch, platform):
    monkeypatch.setattr(disk, "sys", SimpleNamespace(platform=platform))


def mount(monkeypatch, *mounts):
    on(monkeypatch, "linux")
    table = [SimpleNamespace(mountpoint=str(folder), fstype=system) for folder, system in mounts]
    monkeypatch.setitem(sys.modules, "psutil", SimpleNamespace(disk_partitions=lambda all: table))


def test_sqlite_is_told_to_flush_the_drives_cache(tmp_path):
    with closing(connect(rehearse(tmp_path, REST).path, "mode=rw")) as database:
        assert database.execute("PRAGMA fullfsync").fetchone() == (1,)


def test_on_macos_the_queue_is_flushed_out_of_the_drives_cache(tmp_path, monkeypatch):
    file, calls = QueueFile(tmp_path / "a.queue.json"), []
    with file.owned(wait_s=0), monkeypatch.context() as patch:
        on(patch, "darwin")
        patch.setitem(sys.modules, "fcntl", SimpleNamespace(F_FULLFSYNC=51, fcntl=lambda _, what: calls.append(what)))
        file.write(Queue("a", "a.yaml", False, []))
    assert (set(calls), file.read().schedule) == ({51}, "a")


@pytest.mark.parametrize(("system", "warns"), [("nfs4", True), ("smbfs", True), ("fuse.sshfs", True), ("apfs", False)])
def test_the_innermost_mount_decides(tmp_path, monkeypatch, system, warns):
    mount(monkeypatch, (tmp_path / "lab", system), (tmp_path, "cifs"), (tmp_path / "la", "cifs"))
    assert bool(disk.network_warnings(tmp_path / "lab" / "new" / "run.sqlite")) == warns


@pytest.mark.parametrize(
    ("path", "warns"),
    [(r"\\nas\lab\a", True), (r"\\?\UNC\nas\lab\a", True), (r"Z:\a", True), (r"C:\a", False), (r"\\?\C:\a", False)],
)
def test_on_windows_shares_and_mapped_drives_are_remote(monkeypatch, path, warns):
    on(monkeypatch, "win32")
    kernel = SimpleNamespace(GetDriveTypeW={"Z:\\": 4, "C:\\": 3}.get)
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel), raising=False)
    assert disk._is_on_network(PureWindowsPath(path)) == warns


def test_run_and_resume_warn_before_the_first_current(tmp_path, monkeypatch):
    warned = []

    def on_start(session):
        in_log = any("network drive" in event.message for event in session.log(kinds=["warning"]))
        warned.append((in_log, any("network drive" in line for line in session.summary()["warnings"])))

    faults = [{"what": "reboot", "instrument": "load", "at": "30 s"}]
    mount(monkeypatch, (tmp_path, "ext4"))
    steps = [{"discharge": "1C", "until": {"time": "1 min"}}]
    session = rehearse(tmp_path, steps, faults=faults, run={"on_start": on_start})
    mount(monkeypatch, (tmp_path, "nfs"))
    cellcycler.resume_session(session, on_start=on_start)
    rehearse(tmp_path, REST, run={"on_start": on_start})
    assert warned == [(False, False), (True, True), (True, True)]
    assert cellcycler.replay_session(session).difference is None
