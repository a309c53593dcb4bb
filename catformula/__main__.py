"""``python -m catformula`` runs the command."""

import sys

from catformula.cli import main

sys.exit(main())
