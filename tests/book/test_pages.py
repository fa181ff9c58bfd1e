"""Every built page, opened in a browser with no network."""

import base64
import importlib.util
import shutil
from pathlib import Path
from urllib.parse import unquote, urlsplit
from urllib.request import url2pathname

import pytest

BOOK = Path(__file__).parents[2] / "_build" / "html"
BROWSERS = ("chromium", "chromium-browser", "google-chrome")
OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]

INSPECT = r"""async () => {
  await window.MathJax?.startup?.promise;
  const all = selector => [...document.querySelectorAll(selector)];
  const images = all("img").map(async image => {
    image.loading = "eager";
    await image.decode().catch(() => {});
    return image.naturalWidth ? [] : [image.getAttribute("src")];
  });
  // MathJax shows a syntax error as an merror, and an unknown command in red.
  const maths = [
    ...all("mjx-merror, mjx-mtext[style*=red]").map(node => node.closest("mjx-container")),
    ...all(".math").filter(node => !node.querySelector("mjx-container")),
  ].map(node => node.textContent);
  const prose = document.body.cloneNode(true);
  const notProse = "pre, code, script, style, noscript, .sig, .math, mjx-container";
  prose.querySelectorAll(notProse).forEach(node => node.remove());
  const tex = /(?:\\[([]|\\[a-zA-Z]{2,}|\$\$|\$[^\s$](?:[^$\n]*[^\s$])?\$|:math:).{0,40}/g;
  return {
    maths: [...maths, ...(prose.textContent.match(tex) ?? [])],
    images: (await Promise.all(images)).flat(),
    links: all("a[href]").map(link => new URL(link.getAttribute("href"), document.baseURI).href),
    anchors: all("[id], a[name]").map(node => node.id || node.name),
  };
}"""


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, BROWSERS)), None)
    if path is None:
        pytest.skip("needs Chromium on the PATH")
    api = pytest.importorskip("playwright.sync_api", reason="needs playwright")
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=OFFLINE)
        yield browser
        browser.close()


def faults_of(browser, root):
    """Open every page under `root`, and return its faults as (page, kind, detail)."""
    root = root.resolve()
    pages = [p for p in sorted(root.rglob("*.html")) if "_static" not in p.relative_to(root).parts]
    assert pages
    faults, seen, failed = set(), {}, []
    with browser.new_context(offline=True) as context:
        context.on("requestfailed", lambda request: failed.append((request.url, request.failure)))
        for path in pages:
            with context.new_page() as tab:
                tab.goto(path.as_uri(), timeout=300_000)
                seen[path] = tab.evaluate(INSPECT)
            name = path.relative_to(root).as_posix()
            faults |= {(name, "unrendered maths", text.strip()) for text in seen[path]["maths"]}
            faults |= {(name, "missing image", source) for source in seen[path]["images"]}
            faults |= {(name, "not loaded", url) for url, why in failed if "ABORTED" not in why}
            failed.clear()
    for path, found in seen.items():
        name = path.relative_to(root).as_posix()
        for link in filter(lambda link: link.startswith("file:"), found["links"]):
            parts = urlsplit(link)
            target, anchor = Path(url2pathname(parts.path)), unquote(parts.fragment)
            if not (target.is_relative_to(root) and target.is_file()):
                faults.add((name, "broken link", link))
            elif anchor and target in seen and anchor not in seen[target]["anchors"]:
                faults.add((name, "broken anchor", link))
    return sorted(faults)


def test_every_built_page(request):
    if not (BOOK / "index.html").exists():
        pytest.skip("needs the built book: run make book")
    faults = faults_of(request.getfixturevalue("browser"), BOOK)
    assert not faults, "\n".join(": ".join(fault) for fault in faults)


DOT = "R0lGODlhAQABAIAAAAAAAP///yH5BAEAAAAALAAAAAABAAEAAAIBRAA7"
SOUND = r"""{mathjax}<h1 id="tõp">It costs $5 or $6</h1> <img src="dot.gif" loading="lazy">
<span class="math">\(\frac{{a}}{{b}}\)</span> <code>\( $x$ \alpha</code>
<a href="#">up</a> <a href="sound.html#tõp">here</a> <a href="dot.gif">a file</a>"""
FAULTY = {
    "unknown-command": (r'{mathjax}<span class="math">\(\nosuch x\)</span>', "unrendered maths"),
    "open-brace": (r'{mathjax}<span class="math">\(\frac{{a\)</span>', "unrendered maths"),
    "no-mathjax": (r'<span class="math">\(x\)</span>', "unrendered maths"),
    "dollars": ("<p>Let $x_1$ be small.</p>", "unrendered maths"),
    "bare-tex": (r"<p>Let \lambda be small.</p>", "unrendered maths"),
    "no-image": ('<img src="nothing.png">', "missing image"),
    "lazy-image": ('<p style="height: 99999px"></p><img loading="lazy" src="n">', "missing image"),
    "damaged-image": ('<img src="data:image/png;base64,AAAA">', "missing image"),
    "no-style": ('<link rel="stylesheet" href="nothing.css">', "not loaded"),
    "no-page": ('<a href="nothing.html">there</a>', "broken link"),
    "outside": ('<a href="../outside.txt">there</a>', "broken link"),
    "no-anchor": ('<a href="sound.html#nothing">there</a>', "broken anchor"),
    "no-own-anchor": ('<a href="#tõp">here</a>', "broken anchor"),
}


def test_each_kind_of_fault_is_found(browser, tmp_path):
    extension = importlib.util.find_spec("sphinx-mathjax-offline")
    if extension is None:
        pytest.skip("needs the book extra")
    script = next(Path(extension.origin).parent.rglob("tex-chtml.js"))
    root = tmp_path / "html"
    root.mkdir()
    (root / "dot.gif").write_bytes(base64.b64decode(DOT))
    (tmp_path / "outside.txt").touch()
    for name, body in {"sound": SOUND, **{k: body for k, (body, _) in FAULTY.items()}}.items():
        body = body.format(mathjax=f'<script src="{script.as_uri()}"></script>')
        (root / f"{name}.html").write_text(f'<meta charset="utf-8">{body}', encoding="utf-8")
    found = {(page.removesuffix(".html"), kind) for page, kind, _ in faults_of(browser, root)}
    assert found >= {(name, kind) for name, (_, kind) in FAULTY.items()}
    assert {name for name, _ in found} == set(FAULTY)
