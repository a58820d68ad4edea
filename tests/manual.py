"""Run the code blocks of pages as a reader would, each page in an empty folder: manual.py [--write] PAGE...

With --write, each block marked `output` gets what the block before it printed.

It needs only the standard library, so that it also runs where just the wheel is installed.
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

BLOCK = re.compile(r'^```([\w{}-]*)(?: title="(\S+)")?\n(.*?)^```$', re.M | re.S)
MARK = "\f"  # before what each block prints


def script(page: Path) -> str:
    """The page as one Python program: its blocks in order, with the shell's and the files' among them."""
    parts = ["import pathlib as _pathlib, subprocess as _subprocess"]
    for language, name, code in BLOCK.findall(page.read_text("utf-8")):
        parts.append(f"print({MARK!r}, end='', flush=True)")
        if name:
            parts.append(f"_pathlib.Path({name!r}).write_text({code!r}, 'utf-8')")
        elif language == "sh":
            parts.append(f"_subprocess.run(['sh', '-ec', {code!r}], check=True)")
        elif language == "python":
            parts.append(code)
    return "\n".join(parts)


def run(page: Path) -> subprocess.CompletedProcess[str]:
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "MPLBACKEND": "agg", "PYTHONPATH": ""}
    with tempfile.TemporaryDirectory() as folder:
        # With -c, processes that are spawned do not run the program again.
        command = [sys.executable, "-c", script(page)]
        return subprocess.run(
            command, cwd=folder, env=environment, capture_output=True, text=True, timeout=600
        )


def with_outputs(text: str, printed: str) -> str:
    before = iter(printed.split(MARK))

    def filled(block: re.Match[str]) -> str:
        output = "".join(f"{line.rstrip()}\n" for line in next(before).splitlines())
        return f"```output\n{output}```" if block[1] == "output" else block[0]

    return BLOCK.sub(filled, text)


if __name__ == "__main__":
    for page in (Path(each) for each in sys.argv[1:] if each != "--write"):
        if (result := run(page)).returncode or result.stderr:
            sys.exit(f"{page} failed:\n{result.stdout}{result.stderr}")
        if "--write" in sys.argv:
            page.write_text(with_outputs(page.read_text("utf-8"), result.stdout), "utf-8")
        print(f"{page} ran.")
