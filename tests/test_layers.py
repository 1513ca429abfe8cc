"""The shape of the code."""

import graphlib
import subprocess
import sys

import grimp

from tests.support import ROOT


def test_imports_keep_to_the_layers():
    script = "from importlinter.cli import lint_imports_command as lint; lint(['--no-cache'])"
    result = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, check=False)
    assert result.returncode == 0, result.stdout.decode(errors="replace")


def test_there_is_no_import_circle():
    graph = grimp.build_graph("bci_stream", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) > 100
