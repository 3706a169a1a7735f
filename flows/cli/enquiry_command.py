"""The `enquiry` command."""

from argparse import Namespace

from flows.cli.output import say_problems
from pipeline.outputs.enquiry.enquiry_files import write_enquiry


def enquiry(args: Namespace) -> int:
    """Writes the sheet and the reply table, and prints each path on a line."""
    written = write_enquiry(args.workspace, args.site, args.output)
    say_problems([], [], written.warnings)
    print(written.sheet, written.reply, sep="\n")
    return 0
