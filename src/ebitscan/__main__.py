"""``python -m ebitscan``."""

from .app.cli import main

raise SystemExit(main())
