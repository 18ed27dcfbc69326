"""What other programs embed in a document: form controls, equations, charts and whole files."""
