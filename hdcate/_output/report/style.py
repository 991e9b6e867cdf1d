"""The report's style sheet."""

STYLE = """
:root { color-scheme: light; --ink: #1c2430; --soft: #566171; --rule: #d9dee5; }
* { box-sizing: border-box; }
body {
  max-width: 52rem; margin: 0 auto; padding: 2.5rem 1.25rem 4rem; background: #fff;
  color: var(--ink); font: 1rem/1.55 system-ui, -apple-system, "Segoe UI", Roboto, sans-serif;
  overflow-wrap: break-word;
}
h1 { margin: 0 0 .25rem; font-size: clamp(1.35rem, 5vw, 1.9rem); line-height: 1.2; }
h2 { margin: 2.5rem 0 .75rem; padding-top: 1rem; border-top: 1px solid var(--rule);
     font-size: 1.25rem; }
h3 { margin: 1.5rem 0 .4rem; font-size: 1rem; }
ul { padding-left: 1.25rem; }
figure { margin: 1.5rem 0; }
img { display: block; max-width: 100%; height: auto; margin: 0 auto; }
/* On a phone, several panels scroll, since they cannot be read when shrunk. */
@media screen { img.wide { min-width: 40rem; } }
header p { margin: 0; color: var(--soft); }
figcaption, .note { margin: .5rem 0; color: var(--soft); font-size: .875rem; }
.warnings { margin: 1.25rem 0; padding: .1rem 1rem; border-left: 4px solid #c77700;
            background: #fff7e8; }
.warnings h3 { margin-top: .75rem; }
.scroll { overflow-x: auto; }
details { margin-bottom: 1rem; }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums; }
th, td { padding: .3rem 0 .3rem 1.5rem; border-bottom: 1px solid var(--rule);
         vertical-align: top; }
th { border-bottom: 2px solid var(--ink); vertical-align: bottom; }
th:first-child, td:first-child { padding-left: 0; }
.words { text-align: left; }
.number { text-align: right; }
.level { display: block; padding-left: 1rem; }
.bars table { width: 100%; }
.bars th:last-child { width: 45%; }
.bar { display: block; margin-top: .4em; border-top: .75em solid #b9c3cf; }
.bar.dark { border-color: #12314f; }
.pair { display: block; position: relative; padding-top: .15em; }
.pair .bar { margin-top: .1em; border-top-width: .5em; }
.rule { position: absolute; top: -.3rem; height: 2.2em; border-right: 1px dotted var(--soft); }
td.number { white-space: nowrap; }
summary { margin: .75rem 0 .4rem; cursor: pointer; font-weight: 600; }
@media (max-width: 30rem) {
  body { padding: 1.5rem 1rem 3rem; }
  table { font-size: .82rem; }
  th, td { padding-left: .75rem; }
}
@media print {
  body { max-width: none; padding: 0; }
  h2, h3 { break-after: avoid; }
  figure, tr { break-inside: avoid; }
  .scroll { overflow: visible; }
}
"""
