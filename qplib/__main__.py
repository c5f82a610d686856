"""The entry point of `python -m qplib`, which is the same as the `qplib` command."""

from ._app.cli import main

raise SystemExit(main())
