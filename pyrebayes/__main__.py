"""``python -m pyrebayes``."""

import sys

from pyrebayes.cli import main

if __name__ == "__main__":
    sys.exit(main())
