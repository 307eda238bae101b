"""Draw the results of the `peers` benchmark as a bar chart."""

from xml.sax.saxutils import escape

WIDTH, TOP, ROW, BARS_START, LONGEST_BAR = 760, 68, 27, 295, 325
# It brings its own background, since an image cannot know the colour of the page around it.
STYLE = """
text { font: 13px system-ui, sans-serif; fill: #1f2328 }
.title { font-size: 15px; font-weight: 600 }
.note { fill: #59636e }
.card { fill: #fff; stroke: #d1d9e0 }
g rect { fill: #8c959f }
.ours rect { fill: #0969da }
.ours text { font-weight: 600 }
@media (prefers-color-scheme: dark) {
  text { fill: #f0f6fc }
  .note { fill: #9198a1 }
  .card { fill: #0d1117; stroke: #3d444d }
  .ours rect { fill: #4493f8 }
}
"""
TITLE = "Processor time that sign-in adds to one request"


def draw(costs, base, ours, users):
    """Return an SVG of `costs`, in seconds by name, with the names in `ours` picked out."""
    height = TOP + ROW * len(costs) + 8
    note = f"SQLite, {users:,} users. Shorter is better; × is against {base}."
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" '
        f'viewBox="0 0 {WIDTH} {height}" role="img">',
        f"<title>{TITLE}</title>",
        f"<style>{STYLE}</style>",
        f'<rect class="card" x=".5" y=".5" width="{WIDTH - 1}" height="{height - 1}" rx="6"/>',
        f'<text class="title" x="16" y="28">{TITLE}</text>',
        f'<text class="note" x="16" y="48">{escape(note)}</text>',
    ]
    for row, name in enumerate(sorted(costs, key=costs.get)):
        y, length = TOP + ROW * row, max(1, LONGEST_BAR * costs[name] / max(costs.values()))
        value = f"{costs[name] * 1e6:.0f} µs · {costs[name] / costs[base]:.2f} ×"
        lines += [
            '<g class="ours">' if name in ours else "<g>",
            f'<text x="{BARS_START - 8}" y="{y + 13}" text-anchor="end">{escape(name)}</text>',
            f'<rect x="{BARS_START}" y="{y}" width="{length:.1f}" height="17"/>',
            f'<text x="{BARS_START + length + 8:.1f}" y="{y + 13}">{value}</text>',
            "</g>",
        ]
    return "\n".join([*lines, "</svg>", ""])
