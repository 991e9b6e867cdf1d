"""`python -m hdcate` is the `hdcate` command."""

import sys

from hdcate._cli import main

if __name__ == "__main__":
    sys.exit(main())
