"""The kernel of a run: this same Python, and nothing left of it afterwards."""

import os
import subprocess
import sys
import time
import uuid
from contextlib import suppress
from functools import cached_property
from typing import Any

import psutil
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager

GRACE = 20  # seconds for the kernel's processes to end, before they are killed
MARK = "L1LAB_KERNEL"  # an environment variable, which a kernel's workers inherit


class Kernel(AsyncKernelManager):
    """A kernel that the user need not register."""

    _guard: Any = None

    @cached_property
    def kernel_spec(self) -> KernelSpec:
        return KernelSpec(display_name="l1lab", language="python", env={MARK: uuid.uuid4().hex})

    def format_kernel_cmd(self, extra_arguments: list[str] | None = None) -> list[str]:
        """The command as it stands. Jupyter would take braces in the interpreter's path for a template."""
        connection = os.path.realpath(self.connection_file)
        return [
            sys.executable,
            "-m",
            "ipykernel_launcher",
            "-f",
            connection,
            "--log-level=ERROR",
            *(extra_arguments or []),
        ]

    async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
        """Start the kernel, and this file as a guard that ends its processes should we be killed."""
        await super().start_kernel(**options)
        self._ours = self.provisioner.pid, self.kernel_spec.env[MARK]  # type: ignore[union-attr]
        command = [sys.executable, "-P", __file__, *map(str, self._ours)]
        self._guard = subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True)

    async def shutdown_kernel(self, now: bool = False, restart: bool = False) -> None:  # type: ignore[override]
        self._end()
        await super().shutdown_kernel(now=True, restart=restart)

    async def cleanup_resources(self, restart: bool = False) -> None:  # type: ignore[override]
        self._end()  # a kernel that died by itself leaves its workers
        await super().cleanup_resources(restart=restart)

    def _end(self) -> None:
        if self._guard:
            _end_processes(*self._ours)
            with self._guard:
                self._guard.kill()


def _end_processes(pid: int, mark: str) -> None:
    """Terminate a kernel and its workers, and wait for them.

    joblib's resource trackers ignore SIGTERM. They outlive the others, remove their semaphores and shared memory,
    and then end. Jupyter's own shutdown would kill them with the rest.
    """
    deadline = time.monotonic() + GRACE
    while processes := _family(pid, mark):
        late = time.monotonic() > deadline
        for process in processes:
            with suppress(psutil.Error):
                process.kill() if late else process.terminate()
        if late:
            break
        time.sleep(0.05)


def _family(pid: int, mark: str) -> list[psutil.Process]:
    """The live processes of a kernel: its process group or, on Windows, those that inherited its mark.

    Windows has no such group, and a kernel's tree of processes cannot be followed once it has died.
    """
    found = []
    for process in psutil.process_iter():
        with suppress(OSError, psutil.Error):
            if sys.platform == "win32":
                belongs = process.environ().get(MARK) == mark
            else:
                belongs = os.getpgid(process.pid) == pid
            if belongs and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found


if __name__ == "__main__":
    sys.stdin.read()  # returns once the runner has died
    _end_processes(int(sys.argv[1]), sys.argv[2])
