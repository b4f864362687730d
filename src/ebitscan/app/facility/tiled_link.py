"""Reach a Tiled server, and put what goes wrong into words that never hold the key."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import parse_qs, urlsplit

from ...core.errors import EbitscanError, InputError, StoreError

_CONNECT_SECONDS = 5.0
# The server builds all of a run's documents before it sends the first.
_READ_SECONDS = 900.0
_REFUSED = (401, 403)


class ServerAway(StoreError):
    """The server does not answer, so there is no use in trying another run."""


class TiledLink:
    """A server's address and key. `url` is safe to show."""

    def __init__(self, url: str, api_key: str | None) -> None:
        try:
            parts = urlsplit(url.strip())
            usable = parts.scheme in ("http", "https") and bool(parts.hostname)
            usable = usable and parts.port != 0 and "@" not in parts.netloc
        except ValueError:
            usable = False
        if not usable:
            # It is not quoted: it may hold a secret, or be the key in the wrong place.
            raise InputError(
                "write the Tiled server's address like http://127.0.0.1:8000, "
                "with no user name or password"
            )
        self.url = parts._replace(query="", fragment="").geturl()
        # A starting server prints its address with the key in it, and people copy that.
        in_url = parse_qs(parts.query).get("api_key", [""])[0]
        # That key can be one which the server then refuses, so ours is tried next.
        keys = [api_key] if api_key else [in_url, os.environ.get("TILED_API_KEY", "")]
        self._keys = list(dict.fromkeys(filter(None, map(str.strip, keys))))
        if not self._keys:
            raise InputError(f"there is no API key for {self.url}: set TILED_API_KEY")
        if not all(re.fullmatch(r"[!-~]+", key) for key in self._keys):
            raise InputError("the API key holds a space or a letter that is not ASCII")

    @contextmanager
    def connected(self) -> Iterator[Any]:
        """The container at the address, for as long as the block lasts."""
        from tiled.client.container import Container
        from tiled.client.context import httpx  # Whichever one Tiled is built on.

        with self.explained("open the catalog"):
            # Tiled's client would try an absent server for 45 s.
            httpx.get(self.url, timeout=_CONNECT_SECONDS)
            client = self._client()
        with client.context:
            # A catalog of runs gives keys other meanings, such as a scan_id.
            yield Container(
                client.context,
                item=client.item,
                structure_clients=client.structure_clients,
            )

    def _client(self) -> Any:
        """Connect with the first key that the server accepts."""
        from tiled.client import from_uri
        from tiled.client.context import httpx

        timeout = httpx.Timeout(_READ_SECONDS, connect=_CONNECT_SECONDS)
        for key in self._keys[:-1]:
            try:
                return from_uri(self.url, api_key=key, timeout=timeout)
            except Exception as error:
                if _status(error) not in _REFUSED:
                    raise
        return from_uri(self.url, api_key=self._keys[-1], timeout=timeout)

    @contextmanager
    def explained(self, action: str) -> Iterator[None]:
        """Turn Tiled's errors, whose requests carry the key, into ours."""
        try:
            yield
        except EbitscanError:
            raise
        except Exception as error:
            raise self._in_words(error, action) from None

    def _in_words(self, error: Exception, action: str) -> EbitscanError:
        from tiled.client.context import httpx

        server = f"the Tiled server at {self.url}"
        cause = f"{type(error).__name__}: {error}"
        for key in sorted(self._keys, key=len, reverse=True):
            cause = cause.replace(key, "<key>")
        cause, status = cause[:300], _status(error)
        if status in _REFUSED:
            return InputError(
                f"{server} refused the API key: it is wrong, has expired, or does not "
                f"allow you to {action}"
            )
        if status == 406:
            return StoreError(
                f"{server} cannot give out documents: its configuration needs the "
                "media_types of profiles/services/tiled.yaml"
            )
        if isinstance(error, httpx.TransportError) or status in (502, 503, 504):
            return ServerAway(f"{server} does not answer ({cause})")
        return StoreError(f"cannot {action} on {server} ({cause})")


def _status(error: Exception) -> int | None:
    return getattr(getattr(error, "response", None), "status_code", None)
