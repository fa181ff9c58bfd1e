"""``python -m dcalib``."""

from dcalib.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
