import unicodedata


def fold_email(email: str) -> str:
    """The form in which an email is stored and compared."""
    return unicodedata.normalize("NFC", email.strip().lower())
