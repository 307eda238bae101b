"""Deriving styles from `accent_color` that have WCAG AA contrast, in light and dark."""

import colorsys
import re
from collections.abc import Sequence

MIN_CONTRAST = 4.5
WHITE, BLACK = "#ffffff", "#000000"
# What a link can be on in style.css: --page, --card, --error-page and --good-page.
LIGHT_BACKGROUNDS = ("#f3f4f7", WHITE, "#fdf0f1", "#ebf7f0")
DARK_BACKGROUNDS = ("#101218", "#1a1d26", "#38191e", "#14301f")
_STEPS = 200
_SETS_ACCENT = re.compile(r"--(on-)?accent\s*:")


def accent_css(color: str, site_css: str) -> str:
    """Return the rules that go between the built-in styles and `site_css`."""
    light = _readable(color, LIGHT_BACKGROUNDS, towards=0)
    dark = _readable(color, DARK_BACKGROUNDS, towards=1)
    css = f"{_variables(light)}\n@media (prefers-color-scheme: dark) {{ {_variables(dark)} }}\n"
    if _SETS_ACCENT.search(site_css):  # the buttons must then follow those variables
        return css
    # A button can have any colour: --accent outlines it, and black or white is readable on it.
    # The usual hover effect, a brighter button, would take away from that contrast.
    button = ".button:where(:not(.plain))"
    return (
        f"{css}{button} {{ background: {color}; color: {_text_on(color)}; }}\n"
        f"{button}:hover {{ filter: none; box-shadow: 0 0 0 1px var(--accent); }}\n"
    )


def _variables(accent: str) -> str:
    return f":root {{ --accent: {accent}; --on-accent: {_text_on(accent)}; }}"


def _text_on(color: str) -> str:
    return WHITE if _contrast(color, WHITE) >= MIN_CONTRAST else BLACK


def _readable(color: str, backgrounds: Sequence[str], towards: int) -> str:
    """Return the colour, with its lightness moved no further than the backgrounds require."""
    hue, lightness, saturation = colorsys.rgb_to_hls(*_channels(color))
    levels = (lightness + (towards - lightness) * step / _STEPS for step in range(_STEPS + 1))
    shades = (_hex(colorsys.hls_to_rgb(hue, level, saturation)) for level in levels)
    return next(
        shade
        for shade in shades
        if all(_contrast(shade, background) >= MIN_CONTRAST for background in backgrounds)
    )


def _contrast(one: str, other: str) -> float:
    darker, lighter = sorted(map(_luminance, (one, other)))
    return (lighter + 0.05) / (darker + 0.05)


def _luminance(color: str) -> float:
    """Return the relative luminance, as WCAG 2 defines it."""
    red, green, blue = (
        one / 12.92 if one <= 0.04045 else float(((one + 0.055) / 1.055) ** 2.4)
        for one in _channels(color)
    )
    return 0.2126 * red + 0.7152 * green + 0.0722 * blue


def _channels(color: str) -> list[float]:
    return [byte / 255 for byte in bytes.fromhex(color.removeprefix("#"))]


def _hex(channels: Sequence[float]) -> str:
    return "#" + bytes(round(one * 255) for one in channels).hex()
