"""Who may import whom."""

import ast
import re

from support import ROOT

from dynis_ray.catalogue import METHODS

SOURCE = ROOT / "dynis_ray"


def imports():
    """Each importing module, with each name that it takes from the package, as lists of parts."""
    for path in SOURCE.rglob("*.py"):
        importer = path.relative_to(SOURCE).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                for name in node.names:
                    top, *parts = f"{getattr(node, 'module', '')}.{name.name}".strip(".").split(".")
                    if top == "dynis_ray" and parts:
                        yield importer, parts


def test_the_architecture_page_matches_the_imports():
    page = (ROOT / "docs/architecture.md").read_text()
    rows = re.findall(r"^\| `(\w+)/` \|.*\|(.*)\|$", page, re.M)
    documented = {room: set(re.findall(r"\w+", cell)) - {"nothing"} for room, cell in rows}
    found = {path.parent.name: set() for path in SOURCE.glob("*/__init__.py")}
    for (room, *_), (other, *_) in imports():
        if room in found and other in found and other != room:
            found[room].add(other)
    assert found == documented
    order = list(documented)
    assert all(order.index(other) < order.index(room) for room in order for other in found[room])


def test_no_method_imports_another():
    methods = {("methods", re.split("[.:]", home)[0]) for home in METHODS.values()}
    pairs = {(importer[:2], tuple(name[:2])) for importer, name in imports()}
    within = {(one, other) for one, other in pairs if {one, other} <= methods}
    assert within == {
        (("methods", name),) * 2 for name in ("crude", "guided", "split", "subsolution")
    }


def test_there_is_one_way_in_to_an_exact_solve():
    """The moments of a subsolution's weights are another matter, for which `ranked` is open."""
    used = {name[1] for importer, name in imports() if name[0] == "exact" != importer[0]}
    assert used == {"solve", "ranked"}
    assert [
        name for importer, name in imports() if name[-1] == "probability" and name[0] == "exact"
    ] == []


def test_no_two_files_import_each_other():
    pairs = {(own, (*name[:k],)) for own, name in imports() for k in (len(name), len(name) - 1)}
    assert [(one, other) for one, other in pairs if one < other and (other, one) in pairs] == []


def test_only_the_guided_method_knows_of_its_strata():
    users = {own[:2] for own, name in imports() if {"ways", "stratum", "bounds"} & {*name}}
    assert users == {("methods", "guided")}
