"""A bound on a server's memory that counts the page cache too."""

import contextlib
import os
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

MOUNT = Path("/sys/fs/cgroup")
SETTLE_SECONDS = 15


class Unavailable(RuntimeError):
    pass


def parent_and_limit_file() -> tuple[Path, str]:
    lines = Path("/proc/self/cgroup").read_text(encoding="utf-8").splitlines()
    own = {controllers: path.lstrip("/") for _, controllers, path in
           (line.split(":", 2) for line in lines)}
    if "memory" in own:
        return MOUNT / "memory" / own["memory"], "memory.limit_in_bytes"
    # In version 2, a group with processes cannot limit groups below it.
    return MOUNT / Path(own.get("", "")).parent, "memory.max"


@dataclass(frozen=True)
class Group:
    limit_file: Path

    def launcher(self) -> list[str]:
        """Goes before a command, to run it in the group."""
        return ["sh", "-c", 'echo $$ > "$0" && exec "$@"',
                str(self.limit_file.with_name("cgroup.procs"))]

    def limit(self, server: str, size: int) -> None:
        """Waits a little if need be, since an allocator gives freed memory back gradually."""
        os.sync()  # Only clean pages can be given up at once.
        give_up = time.monotonic() + SETTLE_SECONDS
        while True:
            try:
                self.limit_file.write_text(str(size), encoding="utf-8")
                return
            except OSError as error:
                if time.monotonic() > give_up:
                    raise RuntimeError(f"{server} does not fit in {size >> 20} MiB "
                                       f"({error.strerror}): raise --disk-memory") from error
            time.sleep(1)


@contextlib.contextmanager
def new_group() -> Iterator[Group]:
    """It has no limit yet, and is removed afterwards."""
    try:
        parent, limit_file = parent_and_limit_file()
        if not (parent / "cgroup.procs").exists():
            raise Unavailable(f"{parent} is not a cgroup")
        directory = Path(tempfile.mkdtemp(prefix="larder-bench-", dir=parent))
    except OSError as error:
        raise Unavailable(f"no memory cgroup can be made ({error})") from error
    try:
        if not (directory / limit_file).exists():
            raise Unavailable(f"{parent} does not hand down the memory controller")
        yield Group(directory / limit_file)
    finally:
        directory.rmdir()
