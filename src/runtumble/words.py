"""Pieces of text that every layer puts into its messages and files."""


def count_of(number: int, noun: str) -> str:
    """Such as "1 point" or "2,000 points"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def valid_text(name: object) -> str:
    """Text that UTF-8 can hold, even from a file's name with bytes of another encoding."""
    return str(name).encode(errors="replace").decode()
