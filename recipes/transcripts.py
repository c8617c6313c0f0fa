"""Run the manual's examples, and write their output into it: ``python -m recipes.transcripts``.

A ``console`` block holds commands after ``$``, each followed by what it prints. A ``python`` block
with a title is saved under that name. One with a ``text`` block after it prints that text.
The blocks of a page run in order, in one empty folder.
"""

import os
import re
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).parents[1]

_BLOCK = re.compile(
    r'```console\n(?P<console>.*?)```|```python title="(?P<name>.*?)"\n(?P<file>.*?)```'
    r"|```python\n(?P<program>[^`]*)```\n\n```text\n.*?```",
    re.S,
)
_COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*(?:\n(?:  .*\n)+done$)?)", re.M)
# Several pages run the demo for its clips alone, and scoring them would take a minute each time.
_SILENT_DEMO = re.compile(r"^torchvqa demo --keep (\S+) > /dev/null$")
_ITS_CLIPS = r"""mkdir -p \1 && python -c 'import pathlib, torchvqa.cli.demo as demo
demo._write_clips(pathlib.Path("\1"))'"""
# These come only with the first use on a machine, or from torchrun.
_PASSING = re.compile(r"^(note: (compiling|downloading)|\[?[WI]\d{3,4} |\[Gloo\]).*\n", re.M)


def pages() -> list[Path]:
    """Those that have an example to run."""
    every = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
    return [page for page in every if _BLOCK.search(page.read_text("utf-8"))]


def refreshed(text: str, folder: Path) -> str:
    """The page with today's output."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "PYTHONUNBUFFERED": "1"}

    def output(*command: str) -> str:
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        done = subprocess.run(command, cwd=folder, env=environment, text=True, **pipes)
        if done.returncode:
            raise RuntimeError(f"{command[-1]}\nexited with {done.returncode}:\n{done.stdout}")
        return _PASSING.sub("", done.stdout)

    def block(found: re.Match[str]) -> str:
        if found["name"]:
            (folder / found["name"]).write_text(found["file"], "utf-8")
            return found[0]
        if program := found["program"]:
            return f"```python\n{program}```\n\n```text\n{output('python', '-c', program)}```"
        commands = _COMMAND.findall(found["console"])
        lines = (
            f"$ {command}\n{output('bash', '-c', _SILENT_DEMO.sub(_ITS_CLIPS, command))}"
            for command in commands
        )
        return f"```console\n{''.join(lines)}```"

    return _BLOCK.sub(block, text)


if __name__ == "__main__":
    for page in map(Path, sys.argv[1:] or pages()):
        with TemporaryDirectory() as empty:
            page.write_text(refreshed(page.read_text("utf-8"), Path(empty)), "utf-8")
