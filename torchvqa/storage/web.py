"""A range of a file on a web server, through fsspec's session and with its settings.

fsspec's own calls do not show the answer's status, which alone tells a range from the whole file
or from an error page. They also ask for the size with HEAD, which a signed URL does not allow.
"""

from tempfile import SpooledTemporaryFile
from typing import Any
from urllib.parse import quote

from torchvqa.storage.locations import HELD_BYTES, Held, Stamp
from torchvqa.storage.patience import patience
from torchvqa.storage.stores import stamp_in

_SILENCE = 60.0  # Seconds without a byte, after which the request is made again.


def get_range(system: Any, address: str, start: int, stop: int) -> tuple[Stamp, bytes | Held]:
    """A server that knows no ranges sends the whole file, which then comes as a `Held`."""
    from fsspec.asyn import sync

    return sync(system.loop, _get, system, address, start, stop)


async def _get(system: Any, address: str, start: int, stop: int) -> tuple[Stamp, bytes | Held]:
    from aiohttp import ClientTimeout
    from yarl import URL

    wait = min(_SILENCE, patience())
    options = {"timeout": ClientTimeout(sock_connect=wait, sock_read=wait)} | system.kwargs
    ours = {"Range": f"bytes={start}-{stop - 1}", "Accept-Encoding": "identity"}
    options["headers"] = {**options.get("headers", {}), **ours}
    # A signature covers the escapes just as they are written.
    url = URL(quote(address, "%/:=&?~#+!$,;'@()*[]"), encoded=True) if "%" in address else address
    async with (await system.set_session()).get(url, **options) as answer:
        modified = stamp_in(answer.headers).modified
        if answer.status == 416 and not start:
            return Stamp(0, modified), b""
        answer.raise_for_status()
        if answer.status == 206:
            total = answer.headers.get("Content-Range", "").rpartition("/")[2]
            if not total.isdigit():
                raise ValueError("the server does not say how long it is")
            return Stamp(int(total), modified), await answer.read()
        whole = SpooledTemporaryFile(HELD_BYTES)  # noqa: SIM115
        async for piece in answer.content.iter_chunked(1 << 20):
            whole.write(piece)
        return Stamp(whole.tell(), modified), Held("", whole)
