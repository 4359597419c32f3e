import re


def run_page(path, **names):
    """Runs a page's Python blocks in order, and returns the names that they define."""
    for block in re.findall(
        r"^```python\n(.*?)^```", path.read_text("utf-8"), re.DOTALL | re.MULTILINE
    ):
        exec(compile(block, str(path), "exec"), names)
    return names
