"""What a file's name says where its bytes can't: code may look like a web page, a mail or a table."""

import re

_CODE = re.compile(
    r"asm|aspx?|astro|bash|bat|c|cc|cfg|cfm|cjs|clj|cmake|cmd|conf|cpp|cs|cshtml|css|dart|diff|dockerfile|ejs|elm|env"
    r"|erb|erl|exs?|fish|fs|ftl|go|gohtml|gradle|graphql|groovy|h|haml|handlebars|hbs|hcl|heex|hpp|hs|http|ini|j2|java"
    r"|jinja2?|jl|js|jsp|jsx|kts?|less|liquid|lua|m|makefile|marko|mdx|mjs|ml|mm|mustache|nim|nix|njk|patch|php\d?"
    r"|phtml|pl|pm|properties|proto|ps1|pug|pyi?|r|razor|rb|riot|rs|sass|scala|scss|sh|sol|sql|svelte|swift|tcl|tex|tf"
    r"|tmpl|toml|tpl|tsx?|twig|vb|vue|xaml|xslt?|ya?ml|zig|zsh"
)


def suffix_of(name: str) -> str:
    """A name with no dot, such as Makefile, is its own suffix."""
    return re.split(r"[./\\]", name[-50:].strip())[-1].lower()


def is_named_as_code(name: str) -> bool:
    return bool(_CODE.fullmatch(suffix_of(name)))
