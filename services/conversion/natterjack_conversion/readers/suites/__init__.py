"""Microsoft Office's and OpenDocument's formats, old and new."""
