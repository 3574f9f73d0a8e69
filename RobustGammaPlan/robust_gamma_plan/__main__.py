"""`python -m robust_gamma_plan` is the robust-gamma-plan command."""

from ._cli.main import main

raise SystemExit(main())
