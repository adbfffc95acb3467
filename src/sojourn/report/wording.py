"""Names and counts, as a reader wants them."""


def arrows(name: str) -> str:
    """A name such as "healthy->sick", with a printed arrow."""
    return name.replace("->", " → ")


def shortened(text: str, length: int) -> str:
    """Printable text of at most `length` characters.

    Both ends are kept, since names often differ only at the last.
    """
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    half = (length - 1) // 2
    return text if len(text) <= length else f"{text[:half]}…{text[-half:]}"


def counted(number: int, noun: str, plural: str = "") -> str:
    """Such as "1 row" or "1,200 rows"."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"
