"""Names and counts, as a reader wants them."""


def arrows(name: str) -> str:
    return name.replace("->", " → ")


def shortened(text: str, length: int) -> str:
    """Both ends are kept, since names often differ only at the last."""
    text = "".join(each if each.isprintable() else " " for each in text)
    half = (length - 1) // 2
    return text if len(text) <= length else f"{text[:half]}…{text[-half:]}"


def counted(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"
