"""The Markdown renderer, in the browser."""

import random
import re

import pytest

from tests.console.browser import Visitor

RENDER = """async ([text, growing]) => {
    const view = (await import("/console/static/markdown/view.js")).markdownView();
    view.show(text, growing);
    for (const caption of view.querySelectorAll(".caption")) caption.remove();
    for (const formula of view.querySelectorAll(".formula")) {
        const tex = formula.querySelector("annotation")?.textContent.trim();
        if (tex) formula.replaceWith(formula.matches(".display") ? `⟦${tex}⟧` : `⟨${tex}⟩`);
    }
    return view.innerHTML;
}"""
LOAD = """async () => {
    const { withHighlighter, withKatex } = await import("/console/static/markdown/libraries.js");
    await Promise.all([new Promise(withHighlighter), new Promise(withKatex)]);
}"""
# For each text: what it made that it must not, at any point of its arrival, and whether it ended as if shown whole.
AUDIT = """async (texts) => {
    const { markdownView } = await import("/console/static/markdown/view.js");
    const tags = "a blockquote br button code div em h2 h3 h4 h5 h6 hr li ol p path pre s span " +
        "strong svg table tbody td th thead tr ul";
    const attributes = "aria-hidden aria-label class d dir href rel start tabindex target title type viewBox";
    const isDrawn = (e) => e.closest(".katex") && !e.matches("a, img, script, [href], [src], [id]");
    const isSafe = (e) => isDrawn(e) || tags.split(" ").includes(e.localName) &&
        e.getAttributeNames().every((name) => attributes.split(" ").includes(name)) &&
        (e.localName !== "a" || /^(https?|mailto):/.test(e.href));
    return texts.filter((pieces) => {
        const view = document.body.appendChild(markdownView());
        const unsafe = [...pieces.keys(), pieces.length].some((end) => {
            view.show(pieces.slice(0, end + 1).join(""), end < pieces.length);
            return ![...view.querySelectorAll("*")].every(isSafe);
        });
        view.remove();
        return unsafe || view.innerHTML !== markdownView(pieces.join("")).innerHTML;
    });
}"""
MARKS = ["*", "**", "***", "_", "~~", "`", "```", "[", "]", "](", ")", "![", "<", ">", "\\", "|", '"', " ", "\t", "a"]
MARKS += ["$", "$$", "\\(", "\\)", "\\[", "\\]"]
LINES = ["\n", "\n\n", "\r", "\n# ", "\n> ", "\n- ", "\n  - ", "\n1. ", "\n|a|b|\n|-|-|\n", "\n```js\n", "\n---\n"]
PAYLOADS = [
    *("javascript:alert(1)", "JaVa\tScript:alert(1)", "&#106;avascript:alert(1)", "data:text/html,x", "\0", "\u2028"),
    *("[a](javascript:alert(1))", "<javascript:alert(1)>", "[a](/admin/keys)", "![a](http://127.0.0.1/a.png)"),
    *("<script>alert(1)</script>", "<img src=x onerror=alert(1)>", "<svg onload=alert(1)>", "<br>", "http://127.0.0.1"),
    *(r"$\href{javascript:alert(1)}{a}$", r"$\includegraphics{http://127.0.0.1/a.png}$", r"$\htmlId{app}{a}$"),
    *("\n[a]: http://127.0.0.1\n", "[a]", '\n```html\n<span class="a">&amp;</span>'),
]


@pytest.fixture(scope="module")
def page(browser, console_site):
    visitor = Visitor(browser, console_site.stack)
    visitor.page.goto("/")
    visitor.page.evaluate(LOAD)
    yield visitor.page
    visitor.context.close()
    assert visitor.problems == []


def render(page, text, growing=False):
    html = re.sub(r"</?(div|span)\b.*?>", "", page.evaluate(RENDER, [text, growing]))
    return re.sub(r' (class|dir|rel|tabindex|target|title)="[^"]*"', "", html)


@pytest.mark.parametrize(
    ("text", "html"),
    [
        ("# A *b*\nc\nd", "<h2>A <em>b</em></h2><p>c<br>d</p>"),
        ("***a*** **b *c***", "<p><em><strong>a</strong></em> <strong>b <em>c</em></strong></p>"),
        ("*a **b** c* ~~d~~", "<p><em>a <strong>b</strong> c</em> <s>d</s></p>"),
        ("**23** snake_case_name 2 * 3 \\* setup.py", "<p><strong>23</strong> snake_case_name 2 * 3 * setup.py</p>"),
        ("### a\n# b\n#### c", "<h2>a</h2><h2>b</h2><h3>c</h3>"),
        ("[a][1]\n\n[1]: http://h.test/\n\n    b", '<p><a href="http://h.test/">a</a></p><pre><code>b</code></pre>'),
        ("```html\n<a b='&amp;'>\n```", "<pre><code>&lt;a b='&amp;amp;'&gt;</code></pre>"),
        ("`` a`*b* `` <b>&lt;", "<p><code>a`*b*</code> &lt;b&gt;&lt;</p>"),
        ("[**a**](http://h.test/x_(y))", '<p><a href="http://h.test/x_(y)"><strong>a</strong></a></p>'),
        ("(http://h.test/a).", '<p>(<a href="http://h.test/a">http://h.test/a</a>).</p>'),
        ("![cat](http://h.test/c.png)", '<p><a href="http://h.test/c.png">Picture: cat</a></p>'),
        ("[a](javascript:alert(1))", "<p>a</p>"),
        ("3. a\n   - b\n\n4. c", '<ol start="3"><li><p>a</p><ul><li>b</li></ul></li><li><p>c</p></li></ol>'),
        ("- [x] a\n  ```\n  b\n  ```", "<ul><li>☑ a<pre><code>b</code></pre></li></ul>"),
        ("````\n```\n````\n> a\n***", "<pre><code>```</code></pre><blockquote><p>a</p></blockquote><hr>"),
        (
            "a|b\n-|-\n`\\|`<br>c|",
            "<table><thead><tr><th>a</th><th>b</th></tr></thead>"
            "<tbody><tr><td><code>|</code><br>c</td><td></td></tr></tbody></table>",
        ),
    ],
)
def test_whole_markdown(page, text, html):
    assert render(page, text) == html


@pytest.mark.parametrize(
    ("text", "html"),
    [
        (r"$a*b*c$, \(x_1 + y_1\) and the $n$th", "<p>⟨a*b*c⟩, ⟨x_1 + y_1⟩ and the ⟨n⟩th</p>"),
        ("So\n$$\na\n- b\n=\nc\n$$\nholds", "<p>So</p>⟦a\n- b\n=\nc⟧<p>holds</p>"),
        ("So: \\[\na\n+ b\n\\]", "<p>So:</p>⟦a\n+ b⟧"),
        ("1. So\n   $$a\n   - b$$.", "<ol><li>So⟦a\n- b⟧.</li></ol>"),
        (r"$$\vec{v}$$ or $ a_1 $", r"<p>⟦\vec{v}⟧ or ⟨a_1⟩</p>"),
        (
            "| $|x|$ | $5 | $6 |\n|-|-|-|",
            "<table><thead><tr><th>⟨|x|⟩</th><th>$5</th><th>$6</th></tr></thead></table>",
        ),
        ("$5 and *$10*, $1-$2, 5 $ or 6 $", "<p>$5 and <em>$10</em>, $1-$2, 5 $ or 6 $</p>"),
        (r"$HOME/$USER, `$a$`, \$b\$, \[1\]", "<p>$HOME/$USER, <code>$a$</code>, $b$, [1]</p>"),
        ("Price: $$\n\nPrice: $$", "<p>Price: $$</p><p>Price: $$</p>"),
        (r"$\frac{a*b*}$ $\def\a{b}\a$", r"<p><code>$\frac{a*b*}$</code> <code>$\def\a{b}\a$</code></p>"),
    ],
)
def test_formulas_keep_every_sign_and_money_stays_text(page, text, html):
    assert render(page, text) == html


def test_lists_quotes_and_tables_take_the_direction_of_their_text(page):
    directions = """async (text) => {
        const view = document.body.appendChild((await import("/console/static/markdown/view.js")).markdownView(text));
        const all = [...view.querySelectorAll("li, blockquote, table, pre")].map((e) => getComputedStyle(e).direction);
        view.remove();
        return all;
    }"""
    blocks = "- {0}\n\n- {0}\n\n> {0}\n\n|{0}|\n|-|\n\n```\n{0}\n```"
    assert page.evaluate(directions, blocks.format("שלום")) == ["rtl"] * 4 + ["ltr"]
    assert page.evaluate(directions, blocks.format("Hello")) == ["ltr"] * 5


@pytest.mark.parametrize(
    ("text", "html"),
    [
        ("$$\na\n- b", "<code>$$\na\n- b</code>"),
        ("a **b", "<p>a <strong>b</strong></p>"),
        ("a `b", "<p>a <code>b</code></p>"),
        ("```py\na = *b", "<pre><code>a = *b</code></pre>"),
        ("*a\n\nb", "<p>*a</p><p>b</p>"),
    ],
)
def test_half_arrived_markdown(page, text, html):
    assert render(page, text, growing=True) == html


def test_no_text_makes_a_script_a_picture_or_an_unsafe_link_at_any_point_of_its_arrival(page):
    seeded = random.Random(10)
    texts = [seeded.choices(MARKS * 2 + LINES + PAYLOADS, k=seeded.randint(1, 30)) for _ in range(500)]
    assert page.evaluate(AUDIT, texts) == []


def test_no_repetition_overflows_the_stack_or_hangs(page):
    units = [*MARKS, "> ", "- ", "*a ", "[a](", "[[a]", "http://a(", "a|\n", "- - - x", "$a", "$$\n", "| $a"]
    texts = [[unit * 4000] for unit in units] + [["*a " * 2000 + "a* " * 2000]]
    assert [text[0][:20] for text in page.evaluate(AUDIT, texts)] == []
