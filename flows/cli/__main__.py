"""`python -m flows.cli`, the same as `patrank`."""

from flows.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
