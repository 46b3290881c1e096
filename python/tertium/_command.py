"""The `tertium` command that `pip install` provides."""

import os
import signal
import sys
from typing import NoReturn

from . import _native


def main() -> NoReturn:
    # The command has handlers of its own, and threads that the interpreter must not wait for.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    os._exit(_native.command(sys.argv[0], sys.argv[1:]))
