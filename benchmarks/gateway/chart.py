"""The comparison as an SVG of bars."""

from collections.abc import Callable

from benchmarks.gateway.comparison import Figures

PANELS: dict[str, Callable[[Figures], float | None]] = {
    "CPU a request (ms)": lambda figures: figures.whole.cpu_ms_a_request,
    "CPU an agent turn (ms)": lambda figures: (
        run.cpu_ms_a_request if (run := figures.agent_turns.get("chat")) else None
    ),
    "CPU a streamed token (µs)": lambda figures: figures.staggered.cpu_us_a_token if figures.staggered else None,
    "Median latency, one client (ms)": lambda figures: figures.alone.latency_ms(50),
}
PANEL_WIDTH, BAR_WIDTH, ROW = 400, 220, 26


def draw(results: dict[str, Figures]) -> str:
    height = ROW * (len(results) + 2)
    shapes = []
    for index, (title, value_of) in enumerate(PANELS.items()):
        x, y = 20 + index % 2 * PANEL_WIDTH, 30 + index // 2 * height
        values = {name: value_of(figures) for name, figures in results.items()}
        most = max(value or 0 for value in values.values())
        shapes.append(f'<text x="{x}" y="{y}" font-weight="600">{title}</text>')
        for name, value in values.items():
            y += ROW
            width = (value or 0) / most * BAR_WIDTH
            colour = "#2f7d4f" if name == "Natterjack" else "#a3aab2"
            label = "failed" if value is None else f"{value:.0f}" if value >= 30 else f"{value:.2f}"
            shapes += [
                f'<text x="{x}" y="{y}">{name}</text>',
                f'<rect x="{x + 90}" y="{y - 14}" width="{width:.1f}" height="18" rx="2" fill="{colour}"/>',
                f'<text x="{x + 96 + width:.1f}" y="{y}">{label}</text>',
            ]
    size = f'width="{2 * PANEL_WIDTH + 20}" height="{2 * height + 10}"'
    head = f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="14" fill="#1f2328">'
    return "\n".join([head, f'<rect {size} fill="#fff"/>', *shapes, "</svg>\n"])
