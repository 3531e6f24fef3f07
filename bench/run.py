#!/usr/bin/env python3
"""Runs benchmarks: all of them, or those named. Each is a bench/NAME/bench.py.

Other options go to each benchmark that is run: bench/run.py hit --rounds 2
"""

import argparse
import ast
import itertools
import os
import signal
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
SCRIPTS = {script.parent.name: script for script in sorted(HERE.glob("*/bench.py"))}


def summary(name: str) -> str:
    text = ast.get_docstring(ast.parse(SCRIPTS[name].read_text(encoding="utf-8"))) or ""
    return text.partition("\n")[0]


def passes(name: str, build: Path, options: list[str]) -> bool:
    print(f"\n== {name}: {summary(name)}\n", flush=True)
    environment = dict(os.environ, PYTHONPATH=str(HERE), PYTHONUNBUFFERED="1")
    command = [sys.executable, str(SCRIPTS[name]), str(build), *options]
    with subprocess.Popen(command, env=environment) as benchmark:
        try:
            return benchmark.wait() == 0
        except KeyboardInterrupt:
            benchmark.wait()  # It got the signal too, and has servers to stop.
            sys.exit(128 + signal.SIGINT)


def main() -> int:
    names = list(itertools.takewhile(lambda word: not word.startswith("-"), sys.argv[1:]))
    parser = argparse.ArgumentParser(
        usage="%(prog)s [NAME...] [--build DIR] [OPTION...]", description=__doc__,
        epilog="benchmarks:\n" + "\n".join(f"  {name:12}{summary(name)}" for name in SCRIPTS),
        formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False,
        add_help=not names)
    parser.add_argument("--build", type=Path, default=HERE.parent / "build", metavar="DIR")
    arguments, options = parser.parse_known_args(sys.argv[1 + len(names):])
    for name in names:
        if name not in SCRIPTS:
            parser.error(f"no benchmark is named '{name}': choose from {', '.join(SCRIPTS)}")

    build = arguments.build.resolve()
    failed = [name for name in names or SCRIPTS if not passes(name, build, options)]
    if failed:
        print(f"\nFailed: {', '.join(failed)}", file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
