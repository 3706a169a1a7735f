"""The notes and warnings about a machine, collected while its figures are completed."""

from dataclasses import dataclass, field


@dataclass
class Remarks:
    """Notes go to the `machines` table; warnings go there and to the user."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    outside_validity: bool = False

    def check(self, what: str, value: float, valid: tuple[float, float], whose: str) -> None:
        """Adds a note, and sets `outside_validity`, if `value` lies outside a model's range."""
        if not valid[0] <= value <= valid[1]:
            self.outside_validity = True
            self.notes.append(
                f"{what} {value:.3g} is outside {whose} range, {valid[0]:g} to {valid[1]:g}"
            )
