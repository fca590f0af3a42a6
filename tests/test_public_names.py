"""The public surface is a promise: a name or an argument may be added here, and never removed or changed."""

import inspect
from pathlib import Path

import irjax
from irjax._cli.parser import build_parser

MODULES = ("", "datasets", "losses", "plan", "plots", "priors", "risk", "schemes", "sensitivity")


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    kept = [p.replace(annotation=p.empty) for p in parameters if not p.name.startswith("_") and p.name != "self"]
    return str(inspect.Signature(kept))


def members(kind):
    own = [base for base in reversed(kind.__mro__) if base.__module__.startswith("irjax")]
    return sorted({name: content for base in own for name, content in vars(base).items()}.items())


def surface():
    for prefix in MODULES:
        module = getattr(irjax, prefix) if prefix else irjax
        for name in module.__all__:
            value, path = getattr(module, name), ".".join(filter(None, ["irjax", prefix, name]))
            plain = isinstance(value, type) and issubclass(value, BaseException | int)
            yield path if plain else path + signature(value)
            inherited = isinstance(value, type) and issubclass(value, irjax.Family) and value is not irjax.Family
            for member, content in members(value) if isinstance(value, type) and not inherited else ():
                if not member.startswith(("_", "tree_")):
                    method = inspect.isfunction(content) or isinstance(content, classmethod)
                    yield f"{path}.{member}" + (signature(getattr(value, member)) if method else "")
    yield from (f"irjax.Status.{status.name} = {status.value}" for status in irjax.Status)
    yield from flags(build_parser())


def flags(parser):
    for command in parser._subparsers._group_actions[0].choices.values() if parser._subparsers else ():
        yield from (f"{command.prog} {flag}" for action in command._actions for flag in action.option_strings)
        yield from flags(command)


def test_the_public_surface_is_the_promised_one():
    promised = (Path(__file__).parent / "public-names.txt").read_text().splitlines()
    assert sorted(set(surface())) == promised
