"""A short browser name from a User-Agent header, so that users can tell their devices apart."""

from authmw.i18n.languages import Translator

# The order matters, since a browser's User-Agent also names browsers further down.
_BROWSERS = {
    "Edg": "Edge",
    "OPR/": "Opera",
    "SamsungBrowser/": "Samsung Internet",
    "Firefox/": "Firefox",
    "FxiOS/": "Firefox",
    "CriOS/": "Chrome",
    "Chrome/": "Chrome",
    "Safari/": "Safari",
}
_SYSTEMS = {
    "iPhone": "iPhone",
    "iPad": "iPad",
    "Android": "Android",
    "CrOS": "ChromeOS",
    "Windows": "Windows",
    "Macintosh": "macOS",
    "Linux": "Linux",
}
_MAX_LENGTH = 60


def browser_name(user_agent: str, translator: Translator) -> str:
    browser, system = (
        next((name for mark, name in names.items() if mark in user_agent), "")
        for names in (_BROWSERS, _SYSTEMS)
    )
    if browser and system:
        return translator("BROWSER_ON_SYSTEM", browser=browser, system=system)
    shown = user_agent.strip()
    if len(shown) > _MAX_LENGTH:
        return f"{shown[:_MAX_LENGTH]}…"
    return shown or translator("UNKNOWN_BROWSER")
