"""Lists the modules of a checkout, and each public name that it promises, with its arguments.

A name is promised if it is in lib/ or an `__all__`, or if the manual or a test uses it.
"""

import ast
import importlib
import inspect
import re

from release.surface import signature_of

_FOLDERS = ("lib", "gateway", "host_tools")


def modules(root):
    return sorted(name for name, _ in _sources(root))


def names(root):
    manual = "\n".join(path.read_text() for path in [root / "README.md", *root.glob("docs/*.md")])
    programs = [path.read_text() for path in root.glob("tests/**/*.py")]
    programs += re.findall(r"```python\n(.*?)```", manual, re.DOTALL)
    in_manual = set(re.findall(r"[`.](\w+)[`(]", _python_sections(manual)))
    members = {}  # for each promised name, the attributes that its users mention
    for program in programs:
        tree = ast.parse(program)
        mentioned = {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
        for key in _used(tree):
            members.setdefault(key, set()).update(mentioned)
    for module, path in _sources(root):
        if not (loaded := _importable(module)):
            continue
        defined = _defined(path)
        whole = defined if module.split(".")[0] == "flexmeter" else []
        for name in [*whole, *getattr(loaded, "__all__", ())]:
            value = getattr(loaded, name)
            members.setdefault((module, name), set()).update(getattr(value, "__dict__", ()))
        is_library = module.startswith("flexmeter_host") and ".cli" not in module
        if is_library and module.rpartition(".")[2] in in_manual:
            for name in in_manual.intersection(defined):
                members.setdefault((module, name), set()).update(in_manual)
    for (module, name), attributes in sorted(members.items()):
        if not name.startswith("_") and (loaded := _importable(module)):
            yield from _described(loaded, name, attributes)


def _described(module, name, attributes):
    value = getattr(module, name)
    is_ours = str(getattr(value, "__module__", "")).startswith("flexmeter")
    if inspect.ismodule(value):
        return
    yield f"{module.__name__}:{name}{signature_of(value) if is_ours else ''}"
    if is_ours and inspect.isclass(value):
        fields = getattr(value, "__dataclass_fields__", ())  # its arguments name them already
        for member in sorted(attributes.intersection(vars(value)).difference(fields)):
            if not member.startswith("_"):
                yield f"{module.__name__}:{name}.{member}{signature_of(getattr(value, member))}"


def _python_sections(manual):
    return "\n".join(part for part in re.split(r"\n#+ ", manual) if "```python" in part)


def _sources(root):
    for folder in _FOLDERS:
        for path in (root / folder).rglob("*.py"):
            parts = path.relative_to(root / folder).with_suffix("").parts
            yield ".".join(parts).removesuffix(".__init__"), path


def _importable(module):
    """None for what runs on MicroPython only, or runs when it is imported."""
    if ".on_device" in module or ".boot." in module:
        return None
    try:
        return importlib.import_module(module)
    except ImportError:
        return None


def _defined(path):
    found = []
    for node in ast.parse(path.read_text()).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            found.append(node.name)
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            stored = (each for each in ast.walk(node) if isinstance(each, ast.Name))
            found += [each.id for each in stored if isinstance(each.ctx, ast.Store)]
    return found


def _used(tree):
    imported = {}
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("flexmeter"):
            for alias in node.names:
                if _importable(f"{node.module}.{alias.name}"):
                    imported[alias.asname or alias.name] = f"{node.module}.{alias.name}"
                elif hasattr(_importable(node.module), alias.name):
                    yield node.module, alias.name
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            module = imported.get(node.value.id)
            if module and hasattr(_importable(module), node.attr):
                yield module, node.attr
