"""URLs as text: telling one from a path, and showing it without its secrets."""

import hashlib
import re
from urllib.parse import unquote

_URL = re.compile(r"(\w+::)*[A-Za-z][\w+.-]+://")
_WEB = ("http://", "https://")
# A password may have a slash in it, but digits and a slash are a port. Azure's container stands
# where a user would, so a bare user goes only from the web's addresses, where it may be a token.
_LOGIN = re.compile(
    r"(?<=://)[^/@:\[]*:(?!\d*[/?#]|\d*$)[^@]*@([^/?#@]*@)*"
    r"|(?:(?<=http://)|(?<=https://))[^/?#]*@",
    re.IGNORECASE,
)
_SIGNING = re.compile(
    r"x-(amz|goog|oss|bz)-.*|q-.*|s[a-z]|s[a-z]{1,2}(oid|tid)|s(ks|kt|ke|kv|pr|ip|rt|dd|es)|hdn.*"
    r"|exp|expires?|expiry|policy|md5|jwt|pwd|key-pair-id"
    r"|.*(sig|token|api_?key|secret|pass|auth|credential|session|access|hmac).*",
    re.IGNORECASE,
)
_HARMLESS = re.compile(
    r"v|id|(file|video|clip|version)_?id|generation|(file_?)?name|file|path|format|alt|raw|dl"
    r"|download|export|version|rev(ision)?",
    re.IGNORECASE,
)


def is_url(name: str) -> bool:
    return "://" in name and bool(_URL.match(name))


def is_web(address: str) -> bool:
    return address[:8].lower().startswith(_WEB)


def split_query(address: str) -> tuple[str, str]:
    """The query keeps its ``?``. In a store's own addresses, that sign may be part of a name."""
    found = re.search(r"\?" if is_web(address) else r"\?(?=[\w-]+=)", address)
    return (address[: found.start()], address[found.start() :]) if found else (address, "")


def shown(address: str) -> str:
    """Without a login or a signature, so that a URL which is signed anew keeps its name.

    A parameter of unknown meaning may be a secret, or may be what names the file. A digest of its
    value serves both cases.

    Example:
        >>> shown("https://ann:secret@host/a.mp4?id=7&X-Amz-Signature=abc&z=1")
        'https://host/a.mp4?id=7&z=~6b86b273ff34fce1'
    """
    if "@" not in address and "?" not in address:
        return address
    base, query = split_query(_LOGIN.sub("", address))
    kept = []
    for parameter in filter(None, query[1:].split("&")):
        key, equals, value = parameter.partition("=")
        is_plain = _HARMLESS.fullmatch(key) and not re.search("[?@]", unquote(value))
        if is_plain or re.fullmatch(r"~[0-9a-f]{16}", value or key):
            kept.append(parameter)
        elif not equals:
            kept.append(_digest(key))
        elif not _SIGNING.fullmatch(key):
            kept.append(f"{key}={_digest(value)}")
    return f"{base}?{'&'.join(kept)}" if kept else base


def without_secrets(text: str, address: str) -> str:
    """A library's message about an address, which it may have quoted in whole or in part."""
    text = re.sub(r"[A-Za-z][\w+.-]+://[^\s'\"]+", lambda found: shown(found[0]), text)
    visible = shown(address)
    parts = [*re.split("[?&=]", split_query(address)[1])]
    parts += [part for login in _LOGIN.finditer(address) for part in re.split("[:@]", login[0])]
    for part in sorted({*parts, *map(unquote, parts)}, key=len, reverse=True):
        if len(part) > 3 and part not in visible:
            text = text.replace(part, "...")
    return text


def _digest(text: str) -> str:
    return "~" + hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()[:16]
