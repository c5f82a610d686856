"""`python -m qplib`."""

from ._front.cli import main

raise SystemExit(main())
