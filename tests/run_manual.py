"""Run the Python of the manual's pages, each page in one namespace."""

import re
import sys
from pathlib import Path

for page in sys.argv[1:]:
    blocks = re.findall(
        r"^```python\n(.*?)^```", Path(page).read_text("utf-8"), re.DOTALL | re.MULTILINE
    )
    print(f"{page}: {len(blocks)} blocks", flush=True)
    exec(compile("\n".join(blocks), page, "exec"), {"__name__": "manual"})
