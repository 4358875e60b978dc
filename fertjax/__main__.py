"""`python -m fertjax` is the `fertjax` command."""

from fertjax.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
