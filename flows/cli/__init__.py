"""The `patrank` command. Each command imports what it needs only when it runs."""

import atexit
import gc
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from flows.cli.arguments import parser
from flows.cli.wildcards import expand_wildcards
from schemas.errors import PatrankError


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs the command that the arguments name, and returns its exit code."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace", encoding=None if stream.isatty() else "utf-8")
    args = parser().parse_args(arguments)
    if arguments is None:  # we own the process, so avoid idle threads and needless GC scans
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    try:
        expand_wildcards(args)
        code = getattr(import_module(f"flows.cli.{args.module}"), args.command)(args)
        sys.stdout.flush()
        return int(code)
    except BrokenPipeError:  # as with `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (PatrankError, OSError) as error:
        from flows.cli.output import say

        say(str(error), "error")
        return getattr(error, "exit_code", 1)
    except KeyboardInterrupt:
        print("Stopped.", file=sys.stderr)
        return 1
