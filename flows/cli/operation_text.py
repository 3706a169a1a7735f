"""What operations must know of one site, as the lines that `rank SITE` prints."""

from flows.cli.output import paragraph
from pipeline.outputs.operation_facts import Row, cautions_of, short_facts


def print_serious_cautions(operation: Row) -> None:
    """Prints the cautions that must stand beside the verdict."""
    for caution in cautions_of(operation, are_serious=True):
        print(paragraph(f"Caution: {caution}", "  "))


def print_operation(operation: Row) -> None:
    """Prints the main figures and the other cautions, unless the row is empty."""
    if operation:
        print("\nOperation (this is screening, and replaces no surge study):")
        for line in (*short_facts(operation), *cautions_of(operation, are_serious=False)):
            print(paragraph(f"- {line}", "  "))
