"""`python -m hierarchy` is the `gridnest` command."""

import sys

from hierarchy.cli import main

if __name__ == "__main__":
    sys.exit(main())
