"""The `enquiry` command."""

from argparse import Namespace
from functools import partial

from flows.cli.output import say, say_problems
from pipeline.outputs.enquiry.enquiry_files import write_enquiry
from pipeline.outputs.published_run import despite_a_run
from pipeline.storage.lake.folders import Lake


def enquiry(args: Namespace) -> int:
    """Writes the sheet and the reply table, and prints each path on a line."""
    write = partial(write_enquiry, args.workspace, args.site, args.output)
    written = despite_a_run(Lake.of(args.workspace), write, say)
    say(written.promise)
    say_problems([], [], written.warnings)
    for line in written.how_to_load.splitlines():
        say(line)
    print(written.sheet, written.reply, sep="\n")
    return 0
