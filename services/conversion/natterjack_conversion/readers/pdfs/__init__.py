"""PDF pages: their words, layout, tables, form fields and scans."""
