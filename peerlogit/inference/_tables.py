"""Names, as text."""


def as_table_text(name: str) -> str:
    return name
