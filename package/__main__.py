"""`python -m fragilis` is the `fragilis` command."""

from importlib import import_module

import_module(".cli", __package__).main()
