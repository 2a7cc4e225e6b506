"""`make rerun`: use the named notebooks, or all, as a person does. Arguments may also be paths of notebooks.

After a whole run in a kernel, each cell is run again in a shuffled order. A slow cell is first interrupted, and the
cells that read its results must be none the worse. Every output, pictures included, must be that of the whole run.
"""

import os
import random
import sys
import tempfile
import threading
import time
from pathlib import Path

import cell_rules
import nbformat
from jupyter_client import KernelManager
from jupyter_client.kernelspec import KernelSpec

from l1lab.compendium import _layout
from l1lab.compendium._history import STORES

SLOW = 1.0  # seconds; a cell that takes longer is interrupted


class Kernel(KernelManager):
    kernel_spec = KernelSpec(argv=[sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}", "--quiet"])


class Reader:
    """Runs cells, and keeps their outputs as JupyterLab would show them."""

    def __init__(self, kernel, client):
        self.kernel, self.client = kernel, client
        self.displays = {}  # the outputs that a later message may update

    def run(self, source, interrupt_after=None):
        outputs = []

        def receive(message):
            kind, content = message["msg_type"], message["content"]
            if kind == "stream" and outputs and content["name"] in outputs[-1]:
                outputs[-1][content["name"]] += content["text"]
            elif kind == "stream":
                outputs.append({content["name"]: content["text"]})
            elif kind == "error":
                outputs.append({"error": f"{content['ename']}: {content['evalue']}"})
            elif kind in ("display_data", "execute_result"):
                outputs.append(content["data"])
                self.displays[content.get("transient", {}).get("display_id")] = outputs[-1]
            elif kind == "update_display_data":
                (shown := self.displays[content["transient"]["display_id"]]).clear()
                shown.update(content["data"])

        timer = threading.Timer(interrupt_after, self.kernel.interrupt_kernel)
        if interrupt_after:
            timer.start()
        self.client.execute_interactive(source, output_hook=receive, stop_on_error=False)
        timer.cancel()
        return outputs


def session(notebook, reader, seed):
    """Yield a line on each fault, and return the number of cells that were interrupted."""
    cells, statements = notebook.cells, cell_rules.code_cells(notebook)
    first, seconds, interrupted = {}, {}, 0
    for i in statements:
        start = time.monotonic()
        first[i] = reader.run(cells[i].source)
        seconds[i] = time.monotonic() - start
        if errors := [output["error"] for output in first[i] if "error" in output]:
            yield f"cell {i} fails in the whole run: {errors[0]}"
            return interrupted
    first = {i: [dict(output) for output in outputs] for i, outputs in first.items()}

    def again(i, when):
        outputs = reader.run(cells[i].source)
        timed = "nbval-ignore-output" in cells[i].metadata.get("tags", []) and "findings()" not in cells[i].source
        if errors := [output["error"] for output in outputs if "error" in output]:
            yield f"cell {i} fails {when}: {errors[0]}"
        elif outputs != first[i] and not timed:
            old, new = next((a, b) for a, b in zip([*first[i], {}], [*outputs, {}], strict=False) if a != b)
            old, new = (str(output.get("text/plain", output))[:300] for output in (old, new))
            yield f"cell {i} changes {when}, from {old!r} to {new!r}"

    draw = random.Random(seed)
    for i in draw.sample(list(statements), len(statements)):
        if seconds[i] > SLOW:
            outputs = reader.run(cells[i].source, interrupt_after=draw.uniform(0.1, 0.5) * seconds[i])
            if any("KeyboardInterrupt" in output.get("error", "") for output in outputs):
                interrupted += 1
                assigned = set().union(*(cell_rules.names(line, STORES) for line in statements[i]))
                readers = [j for j in statements if j > i and cell_rules.inputs(statements[j]) & assigned]
                for j in [*sorted(readers, key=seconds.get)[:2], max(statements)]:
                    yield from again(j, f"after an interrupt of cell {i}")
        yield from again(i, "when it is rerun")
    yield from again(max(statements), "after the reruns")
    return interrupted


def check(path, seed=0):
    """Yield a line on each fault of a notebook."""
    with tempfile.TemporaryDirectory() as folder:
        env = {name: value for name, value in os.environ.items() if name not in ("L1LAB_COMPARE", "MPLBACKEND")}
        kernel = Kernel()
        kernel.start_kernel(cwd=path.parent, env=env | {"L1LAB_OUT": folder})
        client = kernel.client()
        try:
            client.start_channels()
            client.wait_for_ready(120)
            interrupted = yield from session(nbformat.read(path, 4), Reader(kernel, client), seed)
            print(f"{path.stem}: every cell was rerun, and {interrupted} were interrupted", flush=True)
        finally:
            client.stop_channels()
            kernel.shutdown_kernel()


def main(names):
    paths, faults = _layout.notebooks(), 0
    if unknown := [name for name in names if name not in paths and not Path(name).is_file()]:
        return f"no notebook is called {', '.join(unknown)}; there are {', '.join(paths)}"
    for name in names or paths:
        for fault in check(paths.get(name, Path(name))):
            print(f"{name}: {fault}", flush=True)
            faults += 1
    return f"{faults} faults" if faults else None


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
