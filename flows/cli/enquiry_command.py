"""`enquiry`."""

from argparse import Namespace

from flows.cli.output import say_problems
from pipeline.outputs.enquiry.enquiry_files import write_enquiry


def enquiry(call: Namespace) -> int:
    """Print the paths of the sheet and of the reply table, one a line."""
    written = write_enquiry(call.workspace, call.site, call.output)
    say_problems([], [], written.warnings)
    print(written.sheet, written.reply, sep="\n")
    return 0
