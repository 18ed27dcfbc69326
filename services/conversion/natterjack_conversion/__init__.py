"""Documents to Markdown. The worker only hands files to parser processes, which run everything else here."""

REQUIRES = (
    "anydoc",
    "charset_normalizer",
    "faster_paddle",
    "html_to_markdown",
    "lxml",
    "office_oxide",
    "oxmsg",
    "pdf_inspector",
    "pi_heif",
    "PIL",
    "py3langid",
    "pypdfium2",
)
