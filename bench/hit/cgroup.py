"""A bound on a server's memory that counts the page cache too."""

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path

MOUNT = Path("/sys/fs/cgroup")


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


@contextlib.contextmanager
def memory_limit(size: int) -> Iterator[list[str]]:
    """Gives the words that run a command in a new cgroup, which is removed afterwards."""
    with contextlib.ExitStack() as stack:
        try:
            parent, limit_file = parent_and_limit_file()
            if not (parent / "cgroup.procs").exists():
                raise Unavailable(f"{parent} is not a cgroup")
            group = Path(tempfile.mkdtemp(prefix="larder-bench-", dir=parent))
            stack.callback(group.rmdir)
            (group / limit_file).write_text(str(size), encoding="utf-8")
        except OSError as error:
            raise Unavailable(f"no memory cgroup can be made ({error})") from error
        yield ["sh", "-c", 'echo $$ > "$0" && exec "$@"', str(group / "cgroup.procs")]
