"""The `hdcate` command.

Only a command that runs imports the engine, so that `--help` and usage errors answer at once.
"""

import gc
import sys
from collections.abc import Sequence
from importlib import import_module

from hdcate._cli import terminal
from hdcate._cli.flags import parse
from hdcate._cli.wording import Wording
from hdcate._errors import InputError, message_of
from hdcate._memory import uncollected

FAILED, REFUSED = 1, 2
# As a shell reports SIGINT and SIGPIPE.
INTERRUPTED, PIPE_CLOSED = 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    try:
        given = parse(sys.argv[1:] if argv is None else argv)
        with terminal.plain_warnings(_worded):
            with uncollected():
                command = import_module(f"hdcate._cli.{given.pop('command')}")
                if argv is None:  # the process is ours, and its modules last until it ends
                    gc.freeze()
            command.run(given)
    except InputError as error:
        return _stopped(REFUSED, f"Error: {_worded(error)}")
    except KeyboardInterrupt:
        return _stopped(INTERRUPTED, "Interrupted.")
    except BrokenPipeError:
        return PIPE_CLOSED
    except MemoryError:
        return _stopped(
            FAILED, "Error: Out of memory. Use fewer controls, or --stream a Parquet file."
        )
    except OSError as error:
        place = f": {error.filename}" if error.filename else ""
        return _stopped(FAILED, f"Error: {error.strerror or error}{place}.")
    return 0


def _worded(raised: BaseException) -> str:
    return message_of(raised).worded(Wording())


def _stopped(status: int, message: str) -> int:
    terminal.tell(message)
    return status
