"""The command that comes with the package."""

import subprocess
import sysconfig
from pathlib import Path

COMMAND = Path(sysconfig.get_path("scripts")) / "tertium"


def run(*arguments, text):
    return subprocess.run([COMMAND, *arguments], input=text, capture_output=True, text=True, check=False, timeout=120)


def test_it_runs_also_as_several_processes():
    for flags in ([], ["--processes", "2"], ["--memory-limit", "128MiB"]):
        done = run("run", "-", *flags, text="p :- not q. q :- not p. r :- true.")
        assert (done.returncode, done.stdout) == (0, "p :- undefined.\nq :- undefined.\nr.\n"), done.stderr


def test_it_has_the_exit_codes_of_the_binary():
    assert run("run", "-", text="p(X).").returncode == 1
    assert run("run", "--nonsense", text="").returncode == 2
