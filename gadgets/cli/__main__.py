"""`python -m gadgets.cli` is `simit`, for environments whose scripts are not on the path."""

from gadgets.cli import main

raise SystemExit(main())
