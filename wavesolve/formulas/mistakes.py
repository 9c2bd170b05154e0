"""What is wrong with a formula. A Mistake leaves the package as an InputError that names the argument."""

from __future__ import annotations

from wavesolve.formulas.tree import Node, spell


class Mistake(Exception):
    """The fault and its cure, with the position in the text if there is one."""

    def __init__(self, message: str, position: int | None = None) -> None:
        super().__init__(message)
        self.position = position


def shorten(text: str, around: int = 0) -> str:
    """At most some 80 characters of `text`, for a message."""
    start = max(0, min(around - 40, len(text) - 80))
    return "..." * (start > 0) + text[start : start + 80] + "..." * (start + 80 < len(text))


def not_real(node: Node) -> Mistake:
    return Mistake(f"{shorten(spell(node))} needs real numbers; take re(), im() or abs() of complex ones")
