"""The shape of the source, beyond the layers that import-linter checks."""

from collections import Counter
from graphlib import TopologicalSorter

import grimp

from tests.support.product import ROOT


def test_no_folder_has_more_than_16_modules():
    paths = [*(ROOT / "testbed").rglob("*.py"), *(ROOT / "gui").rglob("*.py")]
    ((folder, modules),) = Counter(path.parent for path in paths).most_common(1)
    assert modules <= 16, folder


def test_no_modules_import_each_other_in_a_circle():
    graph = grimp.build_graph("testbed", "testbed_gui", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) == len(imports)
