#!/usr/bin/env python3
"""Lists the tests that ctest skipped, each with its reason. ctest itself counts them as passed."""

import re
import sys
from xml.etree import ElementTree

# GoogleTest gives the reason on the line after "Skipped", and a script on the same line.
REASON = re.compile(r"(?:^Skipped: |: Skipped\n)(.+)", re.MULTILINE)


def main(junit_file: str) -> None:
    skipped = [test for test in ElementTree.parse(junit_file).iter("testcase")
               if test.find("skipped") is not None]
    if not skipped:
        return
    rule = "!" * 80
    print(f"\n{rule}\nWARNING: {len(skipped)} of the tests did not run.\n")
    for test in skipped:
        output = test.findtext("system-out", "").strip()
        reason = REASON.search(output)
        print(f"  {test.get('name')}\n      {reason[1] if reason else output}")
    print(rule)


if __name__ == "__main__":
    main(sys.argv[1])
