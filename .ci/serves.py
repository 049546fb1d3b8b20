"""Check that the installed `crtool serve` starts, and has its page and all that the page loads."""

import re
import subprocess
from urllib.parse import urljoin
from urllib.request import ProxyHandler, build_opener

fetch = build_opener(ProxyHandler({})).open
command = ["crtool", "serve", "--port", "0", "--output", "study.sqlite"]
with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as server:
    try:
        address = next(found[0] for line in server.stdout if (found := re.search(r"http://\S+", line)))
        parts = re.findall(r'(?:src|href)="(?!data:|#)([^"]+)"', fetch(address, timeout=60).read().decode())
        assert parts, "the page loads no script"
        for part in [*parts, "pages/task.js", "api/study"]:
            assert fetch(urljoin(address, part), timeout=60).read()
    finally:
        server.terminate()
print(f"crtool serve gave its page and {len(parts)} files.")
