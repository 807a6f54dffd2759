"""How a result shows itself in a notebook.

Results lie below the reports that render them, so the package fills this in when it is imported.
"""

from collections.abc import Callable

as_html: Callable[[object], str] | None = None
