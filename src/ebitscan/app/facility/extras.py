"""Check for a library that comes with one of the package's extras."""

from importlib import import_module

from ...core.errors import EbitscanError

_PACKAGES = {"facility": "bluesky-queueserver caproto pyzmq", "ipython": "ipython"}


def require(module: str, extra: str) -> None:
    try:
        import_module(module)
    except ImportError as error:
        raise EbitscanError(
            f"this needs the packages of the '{extra}' extra ({error}): install them "
            f"with 'pip install {_PACKAGES[extra]}'"
        ) from None
