import sys

from ibm.cli import main

sys.exit(main())
