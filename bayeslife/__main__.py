"""``python -m bayeslife``."""

from bayeslife._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
