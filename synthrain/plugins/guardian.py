"""Runs an outside program so that neither it nor its folder outlives the process that asked for it.

A process that is killed outright cannot tidy up. So this file is also a small program, the guardian, which
starts the user's program and waits on a pipe. The system closes that pipe however the asking process ends.
The guardian imports only the standard library, as it starts anew for each field.
"""

import json
import os
import shutil
import signal
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

_PR_SET_CHILD_SUBREAPER = 36  # From <linux/prctl.h>.


class Guarded:
    """A fresh ``folder``, and one run of a program in it. Both are gone at the end of the block."""

    def __enter__(self) -> "Guarded":
        import tempfile

        self._root = Path(tempfile.mkdtemp(prefix="synthrain-"))
        self.folder = self._root / "program"
        try:
            self.folder.mkdir()
            # In a session of its own, it is spared the signals that end a worker and its group.
            self._guardian = subprocess.Popen(
                [sys.executable, "-I", "-S", __file__, str(self.folder)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
        except BaseException:
            shutil.rmtree(self._root, ignore_errors=True)
            raise
        return self

    def run(self, command: Sequence[str]) -> tuple[int, str]:
        """The program's exit code, and what it said on its standard error, or else on its output."""
        assert self._guardian.stdin and self._guardian.stdout
        self._guardian.stdin.write(json.dumps(list(command)).encode() + b"\n")
        self._guardian.stdin.flush()
        if not (answer := self._guardian.stdout.readline()):
            raise OSError(f"{command[0]} was stopped from outside")
        said = (self._root / "stderr").read_bytes() or (self._root / "stdout").read_bytes()
        return int(answer), said.decode(errors="replace")

    def __exit__(self, *_: object) -> None:
        # A line ends the wait even if a forked copy of this process holds the pipe open.
        self._guardian.communicate(b"\n")
        shutil.rmtree(self._root, ignore_errors=True)


def _guard(folder: Path) -> None:
    """Run the command on the first line of the input, and tidy up at the next line or the input's end."""
    # A batch system signals every process of a job.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    program = None
    try:
        if (line := sys.stdin.readline()).strip():
            if program := _start(json.loads(line), folder):
                threading.Thread(target=_report, args=(program,), daemon=True).start()
            # Even if it did not start, the asking process has yet to read why.
            sys.stdin.readline()
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        if program is not None and program.returncode is None:
            _kill_group(program)
            program.wait()
            _kill_orphans()
        shutil.rmtree(folder.parent, ignore_errors=True)


def _start(command: list[str], folder: Path) -> "subprocess.Popen[bytes] | None":
    if sys.platform == "linux":
        with suppress(ImportError):
            import ctypes

            # The program's descendants then fall to the guardian when their parents die.
            ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    with (folder.parent / "stdout").open("wb") as stdout, (folder.parent / "stderr").open("wb") as stderr:
        try:
            return subprocess.Popen(
                command,
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
                start_new_session=True,
            )
        except OSError as error:
            stderr.write(f"it cannot be started ({error.strerror})".encode())
    _answer(126)  # As a shell does.
    return None


def _report(program: "subprocess.Popen[bytes]") -> None:
    code = program.wait()
    _kill_group(program)
    _answer(code)


def _answer(code: int) -> None:
    with suppress(OSError):
        os.write(1, b"%d\n" % code)


def _kill_group(program: "subprocess.Popen[bytes]") -> None:
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(program.pid, signal.SIGKILL)
    elif program.returncode is None:
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(program.pid)], capture_output=True)


def _kill_orphans() -> None:
    """On Linux, end the descendants that left the program's group, as those of mpirun and timeout do."""
    while sys.platform == "linux" and (children := _children()):
        for pid in children:
            os.kill(pid, signal.SIGKILL)
            os.waitpid(pid, 0)


def _children() -> list[int]:
    found = []
    for pid in filter(str.isdigit, os.listdir("/proc")):
        with suppress(OSError, IndexError):
            # The line reads "pid (name) state parent ...".
            if int(Path("/proc", pid, "stat").read_bytes().rpartition(b")")[2].split()[1]) == os.getpid():
                found.append(int(pid))
    return found


if __name__ == "__main__":
    _guard(Path(sys.argv[1]))
