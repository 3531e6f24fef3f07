#!/usr/bin/env python3
"""Runs every linter, on the given files or on the whole tree."""

import argparse
import hashlib
import json
import os
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PASSED = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "larder" / "tidy"
TIDY = ["clang-tidy-19", "--quiet", "-p", "build", "--extra-arg=-Wno-unknown-warning-option"]


def output_of(command: list[str]) -> str:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def succeeds(command: list[str], files: list[str]) -> bool:
    return not files or subprocess.run(command + files, check=False).returncode == 0


def is_shell_script(name: str) -> bool:
    with open(name, "rb") as file:
        return file.readline().startswith(b"#!/usr/bin/env bash")


def fingerprint(compile_command: str) -> str:
    """Covers all that a clang-tidy result depends on: flags, checks, source and our headers."""
    words = shlex.split(compile_command)
    del words[words.index("-o"):words.index("-o") + 2]
    inputs = output_of(words + ["-MM"]).replace("\\\n", " ").split()[1:]
    digest = hashlib.sha256(compile_command.replace(str(ROOT), "").encode())
    for name in [".clang-tidy", *inputs]:
        digest.update(Path(name).read_bytes())
    return digest.hexdigest()


def tidy(name: str, compile_command: str) -> bool:
    stamp = PASSED / fingerprint(compile_command)
    if stamp.exists():
        return True
    result = subprocess.run(TIDY + [name], check=False, capture_output=True, text=True)
    if result.returncode != 0:
        print(result.stdout or result.stderr, flush=True)
        return False
    stamp.touch()
    return True


def tidy_all(sources: list[str], jobs: int) -> bool:
    database = json.loads(Path("build/compile_commands.json").read_text(encoding="utf-8"))
    commands = {os.path.relpath(entry["file"]): entry["command"] for entry in database}
    unbuilt = [name for name in sources if name not in commands]
    for name in unbuilt:
        print(f"{name}: no CMake target builds this file")
    PASSED.mkdir(parents=True, exist_ok=True)
    with ThreadPoolExecutor(jobs) as pool:
        runs = [pool.submit(tidy, name, commands[name]) for name in sources if name in commands]
    return not unbuilt and all(run.result() for run in runs)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", help="files or directories (default: all)")
    parser.add_argument("--jobs", type=int, default=os.cpu_count() or 1)
    arguments = parser.parse_args()
    os.chdir(ROOT)
    listing = ["git", "ls-files", "--cached", "--others", "--exclude-standard", "--"]
    files = [name for name in output_of(listing + arguments.paths).splitlines()
             if Path(name).is_file()]
    cpp = [name for name in files if name.endswith((".cpp", ".hpp"))]
    python = [name for name in files if name.endswith(".py")]
    results = {
        "clang-format": succeeds(["clang-format-19", "--dry-run", "--Werror"], cpp),
        "shellcheck": succeeds(["shellcheck"], [name for name in files if is_shell_script(name)]),
        "flake8": succeeds(["flake8"], python),
        "mypy": succeeds(["mypy", "--strict", "--no-error-summary"],
                         [name for name in python if not name.startswith("tests/")]),
        "clang-tidy": tidy_all([name for name in cpp if name.endswith(".cpp")], arguments.jobs),
    }
    failed = [linter for linter, passed in results.items() if not passed]
    print(f"Lint failed: {', '.join(failed)}" if failed else f"Lint passed on {len(files)} files")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
