"""A release beside today's code. Each side runs in processes of its own, on this interpreter."""

import os
import pickle
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from shutil import unpack_archive
from tempfile import TemporaryDirectory

COMMITS = {"0.1": "ca12f52", "0.2": "39cac6b", "0.3": "f0a0f81"}
LATEST = COMMITS["0.3"]
ROOT = Path(__file__).resolve().parents[1]


def exported(commit=LATEST):
    """The folder with that commit's packages, taken from git on first use."""
    folder = (ROOT / "build" / f"release-{commit}").resolve()
    if not folder.exists():
        folder.parent.mkdir(exist_ok=True)
        with TemporaryDirectory(dir=folder.parent) as scratch:
            archive, tree = Path(scratch, "release.zip"), Path(scratch, "tree")
            try:
                subprocess.run(
                    ["git", "archive", "-o", archive, commit, "app", "clients"], cwd=ROOT, check=True
                )
            except (OSError, subprocess.CalledProcessError):
                raise SystemExit(
                    f"This compares with commit {commit}, which git does not find in {ROOT}. "
                    "Run it in a full clone; in a shallow one, run `git fetch --unshallow` first."
                ) from None
            unpack_archive(archive, tree)
            tree.rename(folder)  # so that an interrupted export is never used
    return folder


def sides(commit=LATEST):
    """The environment in which Python, and any service that it starts, imports each side's packages."""
    return {
        name: os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (tree / "app", tree / "clients", ROOT)))}
        for name, tree in (("release", exported(commit)), ("today", ROOT))
    }


def add_option(parser):
    parser.add_argument("--against", default=LATEST, metavar="COMMIT", help="default: the latest release")


@contextmanager
def caller(environment):
    """Gives `call(function, *arguments)`, which runs a function of `benchmarks.calls` on that side."""
    command = [sys.executable, "-m", "benchmarks.release"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment) as process:

        def call(function, *arguments):
            pickle.dump((function, arguments), process.stdin)
            process.stdin.flush()
            try:
                return pickle.load(process.stdout)
            except EOFError:
                raise SystemExit(f"{function.__name__} failed; its error output is above") from None

        yield call


def _answer_calls():
    replies, sys.stdout = sys.stdout.buffer, sys.stderr
    while sys.stdin.buffer.peek():
        function, arguments = pickle.load(sys.stdin.buffer)
        pickle.dump(function(*arguments), replies)
        replies.flush()


if __name__ == "__main__":
    _answer_calls()
