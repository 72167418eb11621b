"""`python -m ppdispatch`"""

from ppdispatch.cli import main

raise SystemExit(main())
