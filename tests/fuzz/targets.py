"""Every target, by name."""

from tests.fuzz import addresses, bodies, files, hashes, headers, values

TARGETS = {
    "cookies": headers.COOKIES,
    "forwarded": headers.FORWARDED,
    "next": addresses.NEXT,
    "paths": addresses.PATHS,
    "durations": values.DURATIONS,
    "settings": values.SETTINGS,
    "names": values.NAMES,
    "htpasswd": files.HTPASSWD,
    "htgroup": files.HTGROUP,
    "hashes": hashes.HASHES,
    "passwords": hashes.PASSWORDS,
    "bodies": bodies.BODIES,
}
