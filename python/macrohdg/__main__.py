"""The `macrohdg` command."""

import signal
import sys

from . import _native


def main() -> None:
    # Python's own handler would only be heard once the command has ended.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    # A child must not look for modules in the working directory, where a folder may have our name.
    again = "import sys; sys.path.pop(0); from macrohdg.__main__ import main; main()"
    sys.exit(_native.command_line(["macrohdg", *sys.argv[1:]], [sys.executable, "-c", again]))


if __name__ == "__main__":
    main()
