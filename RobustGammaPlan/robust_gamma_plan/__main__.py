"""`python -m robust_gamma_plan` is the robust-gamma-plan command."""

from ._cli.main import main

if __name__ == "__main__":  # a cohort's worker processes import this file
    raise SystemExit(main())
