"""What a peer sent, made safe to show."""


def printable(text: str, limit: int = 200) -> str:
    """A peer's text, safe on one line of a log, a header or a terminal."""
    text = text[:limit]
    return text if text.isprintable() else "".join(c if c.isprintable() else "?" for c in text)


def escaped(text: str) -> str:
    """The text on one line, with whatever a terminal would act on spelt out as an escape."""
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
