#!/usr/bin/env python3
"""Runs every linter, on the given files or on the whole tree."""

import argparse
import hashlib
import json
import os
import shlex
import subprocess
import sys
import tempfile
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PASSED = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "larder" / "tidy"
TIDY = ["clang-tidy-19", "--quiet", "--config-file=.clang-tidy",
        "--extra-arg=-Wno-unknown-warning-option",
        # libstdc++ 12 calls its own deprecated functions. The compiler checks our calls.
        "--extra-arg=-Wno-deprecated-declarations"]

# Only Debian's own Node.js looks for Debian's modules by itself.
ESLINT = ["env", "NODE_PATH=/usr/share/nodejs", "eslint", "--max-warnings=0", "--format=unix"]
TSC = ["tsc", "--noEmit", "--allowJs", "--checkJs", "--strict", "--target", "es2022",
       "--module", "es2022", "--moduleResolution", "node", "--skipDefaultLibCheck",
       "scripts/node.d.ts"]


def output_of(command: list[str]) -> str:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def succeeds(command: list[str], files: list[str]) -> bool:
    return not files or subprocess.run(command + files, check=False).returncode == 0


def is_shell_script(name: str) -> bool:
    with open(name, "rb") as file:
        return file.readline().startswith(b"#!/usr/bin/env bash")


def flags_of(compile_command: str) -> list[str]:
    words = shlex.split(compile_command)
    return words[1:words.index("-o")]


def fingerprint(compile_command: str) -> str:
    """Covers all that a check's result depends on: flags, checks, source and our headers."""
    words = shlex.split(compile_command)
    del words[words.index("-o"):words.index("-o") + 2]
    inputs = output_of(words + ["-MM"]).replace("\\\n", " ").split()[1:]
    digest = hashlib.sha256(compile_command.replace(str(ROOT), "").encode())
    for name in [".clang-tidy", *inputs]:
        digest.update(Path(name).read_bytes())
    return digest.hexdigest()


def compiles_alone(name: str, command: str) -> bool:
    stamp = PASSED / f"alone-{fingerprint(command)}"
    if stamp.exists():
        return True
    result = subprocess.run([*shlex.split(command), "-fsyntax-only"],
                            check=False, capture_output=True, text=True)
    if result.returncode != 0:
        print(f"{name} does not compile on its own:\n{result.stderr}", flush=True)
        return False
    stamp.touch()
    return True


def header_command(header: str, commands: dict[str, str]) -> str:
    """Compiles the header with the flags of the source file that is nearest to it in the tree."""
    nearest = commands[max(commands, key=lambda name: len(os.path.commonpath([name, header])))]
    return shlex.join([shlex.split(nearest)[0], *flags_of(nearest), "-o", os.devnull,
                       "-include", str(ROOT / header), "-x", "c++", os.devnull])


def compile_each(files: list[str], commands: dict[str, str], jobs: int) -> bool:
    """The release build and clang-tidy take a directory as one file, which hides missing includes.
    A header with a source file of its name needs no check, since that file includes it first."""
    chosen = {name: commands[name] for name in files if name in commands}
    for name in files:
        if name.endswith(".hpp"):
            source = name.removesuffix(".hpp") + ".cpp"
            if source in commands:
                chosen[source] = commands[source]
            else:
                chosen[name] = header_command(name, commands)
    with ThreadPoolExecutor(jobs) as pool:
        return all(list(pool.map(compiles_alone, chosen, chosen.values())))


def tidy(commands: dict[str, str]) -> bool:
    """Checks files that share their flags as one, since nearly all the time goes to the system's
    headers. So two files of one directory may not use the same name, even in unnamed namespaces."""
    stamps = {name: PASSED / fingerprint(command) for name, command in commands.items()}
    unchecked = [name for name in commands if not stamps[name].exists()]
    if not unchecked:
        return True
    with tempfile.NamedTemporaryFile("w", suffix=".cpp") as whole:
        whole.writelines(f'#include "{ROOT / name}"  // NOLINT\n' for name in unchecked)
        whole.flush()
        result = subprocess.run([*TIDY, whole.name, "--", *flags_of(commands[unchecked[0]])],
                                check=False, capture_output=True, text=True)
    if result.returncode != 0:
        print(result.stdout or result.stderr, flush=True)
        return False
    for name in unchecked:
        stamps[name].touch()
    return True


def tidy_all(sources: list[str], commands: dict[str, str], jobs: int) -> bool:
    unbuilt = [name for name in sources if name not in commands]
    for name in unbuilt:
        print(f"{name}: no CMake target builds this file")
    groups: dict[tuple[str, ...], dict[str, str]] = defaultdict(dict)
    for name in sources:
        if name in commands:
            groups[(os.path.dirname(name), *flags_of(commands[name]))][name] = commands[name]
    with ThreadPoolExecutor(jobs) as pool:
        results = list(pool.map(tidy, groups.values()))
    return not unbuilt and all(results)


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
    javascript = [name for name in files if name.endswith((".js", ".mjs"))]
    database = json.loads(Path("build-files/compile_commands.json").read_text(encoding="utf-8"))
    commands = {os.path.relpath(entry["file"]): entry["command"] for entry in database}
    PASSED.mkdir(parents=True, exist_ok=True)
    results = {
        "clang-format": succeeds(["clang-format-19", "--dry-run", "--Werror"], cpp),
        "shellcheck": succeeds(["shellcheck"], [name for name in files if is_shell_script(name)]),
        "flake8": succeeds(["flake8"], python),
        "mypy": succeeds(["mypy", "--strict", "--no-error-summary"],
                         [name for name in python if not name.startswith("tests/")]),
        "eslint": succeeds(ESLINT, javascript),
        "tsc": succeeds(TSC, javascript),
        "compiler": compile_each(cpp, commands, arguments.jobs),
        "clang-tidy": tidy_all([name for name in cpp if name.endswith(".cpp")], commands,
                               arguments.jobs),
    }
    failed = [linter for linter, passed in results.items() if not passed]
    print(f"Lint failed: {', '.join(failed)}" if failed else f"Lint passed on {len(files)} files")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
